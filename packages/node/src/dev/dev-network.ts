import { existsSync } from "node:fs";
import { join } from "node:path";
import { createBeaconClient, type ListenOptions } from "@cresset/api";
import { interopSecretKey, type SecretKey } from "@cresset/crypto";
import { FileError } from "@cresset/spec";
import { localSigner, ValidatorClient } from "@cresset/validator";
import { type BeaconNode, type NodeOptions, startBeaconNode } from "../beacon-node.ts";
import { type DevChainOptions, openDevNetwork } from "./network-folder.ts";

export interface DevOptions extends Omit<NodeOptions, "network" | "anchor"> {
  readonly chain: DevChainOptions;
  /** The validators reach the node through it. */
  readonly http: ListenOptions;
}

/** A local network's fees are worth nothing, but a proposer without a recipient is warned about. */
const DEV_FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

/** A node on a network of its own, with all of that network's validators. */
export async function startDevNetwork(options: DevOptions): Promise<BeaconNode> {
  const { datadir, clock, logger } = options;
  const folder = join(datadir, "network");
  if (!existsSync(folder) && existsSync(join(datadir, "chain"))) {
    throw new FileError(datadir, "this data folder belongs to another node. Give cresset dev one of its own");
  }
  const keys: SecretKey[] = [];
  const firstKeys = (count: number): SecretKey[] => {
    while (keys.length < count) keys.push(interopSecretKey(keys.length));
    return keys;
  };
  const { network, validators } = openDevNetwork(
    folder,
    options.chain,
    (count) => firstKeys(count).map((key) => key.publicKey),
    clock,
  );
  const signer = localSigner(firstKeys(validators));

  // All keys of this network are ours, so no one can have built another chain while it stood still.
  const node = await startBeaconNode({ ...options, network, allowInsecureGenesisSync: true });
  const { chain, registry, apiUrl } = node;
  if (apiUrl === undefined) throw new Error("the node started without its API");
  const client = ValidatorClient.start({
    api: createBeaconClient(network.spec, { url: apiUrl }),
    slotClock: chain.clock,
    genesisValidatorsRoot: chain.genesisValidatorsRoot,
    signer,
    feeRecipient: options.suggestedFeeRecipient ?? DEV_FEE_RECIPIENT,
    logger,
    registry,
  });
  const { PRESET_BASE: preset, SLOT_DURATION_MS: slotMs } = network.spec.config;
  logger.info({ preset, validators, slotMs, folder }, "Running a local network; other nodes join with --testnet-dir");

  return {
    ...node,
    async close(): Promise<void> {
      await client.stop();
      await node.close();
    },
  };
}
