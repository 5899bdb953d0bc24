import { existsSync } from "node:fs";
import { join } from "node:path";
import type { ListenOptions } from "@cresset/api";
import { bytesEqual, interopSecretKey, type SecretKey } from "@cresset/crypto";
import { FileError, traitsOf } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { type BeaconNode, type NodeOptions, startBeaconNode } from "../beacon-node.ts";
import type { StartChoice } from "../start/choose-start.ts";
import { StartError } from "../start/start-error.ts";
import { startDevValidators } from "./dev-validators.ts";
import { askEngineForStart } from "./engine-start.ts";
import {
  type DevChainOptions,
  type DevNetwork,
  needsRealEngine,
  openDevNetwork,
  readDevNetwork,
  specFor,
} from "./network-folder.ts";

/** Validator indices, both ends included. */
export interface KeyRange {
  readonly first: number;
  readonly last: number;
}

export interface DevOptions extends Omit<NodeOptions, "network" | keyof StartChoice> {
  /** The network to make in the data folder, or the folder of one to join. */
  readonly chain: DevChainOptions | { readonly testnetDir: string };
  /** The validators that this node runs. Default: all. With none, they are left to a client outside. */
  readonly keys?: KeyRange | "none";
  /** The validators reach the node through it. */
  readonly http: ListenOptions;
}

/** A real execution client either gets its genesis from us, or runs already and gives us its own. */
async function withExecutionStart(chain: DevChainOptions, options: DevOptions): Promise<DevChainOptions> {
  if (options.engine === undefined) {
    if (chain.executionGenesis !== undefined) throw new StartError("--execution-genesis needs --execution-endpoint");
    return chain;
  }
  const spec = specFor(chain);
  if (!traitsOf(spec.forkAtEpoch(0)).hasPayloads || spec.config.SLOT_DURATION_MS < 1000) {
    throw new StartError("With --execution-endpoint, --fork must be bellatrix or later, and --slot-ms at least 1000");
  }
  if (chain.executionGenesis !== undefined) return chain;
  if ([...spec.schedule, ...spec.config.BLOB_SCHEDULE].some(({ epoch }) => epoch > 0)) {
    throw new StartError("The execution client must know the times of later forks: give --execution-genesis");
  }
  return { ...chain, engineStart: await askEngineForStart(spec, options.engine, options) };
}

async function networkFor(options: DevOptions): Promise<DevNetwork & { readonly folder: string }> {
  const { chain, datadir, clock } = options;
  if ("testnetDir" in chain) return { ...readDevNetwork(chain.testnetDir), folder: chain.testnetDir };
  const folder = join(datadir, "network");
  if (existsSync(folder)) return { ...openDevNetwork(folder, chain, clock), folder };
  if (existsSync(join(datadir, "chain"))) {
    throw new FileError(datadir, "this data folder belongs to another node. Give cresset dev one of its own");
  }
  return { ...openDevNetwork(folder, await withExecutionStart(chain, options), clock), folder };
}

function secretKeys({ validators }: BeaconState, range: KeyRange | undefined): SecretKey[] {
  const { first, last } = range ?? { first: 0, last: validators.length - 1 };
  if (last >= validators.length)
    throw new StartError(`--keys: this network has validators 0..${validators.length - 1}`);
  return Array.from({ length: last - first + 1 }, (_, offset) => {
    const key = interopSecretKey(first + offset);
    if (bytesEqual(key.publicKey, validators.pubkey(first + offset))) return key;
    throw new StartError(`--keys: validator ${first + offset} of this network does not have the interop key`);
  });
}

/** A node with validators whose keys are publicly known, on a network of its own or on one that it joins. */
export async function startDevNetwork(options: DevOptions): Promise<BeaconNode> {
  const { logger } = options;
  const { network, genesis, folder } = await networkFor(options);
  if (options.engine === undefined && needsRealEngine(folder)) {
    throw new FileError(folder, "this network's validators need a real execution client: give --execution-endpoint");
  }
  const keys = options.keys === "none" ? [] : secretKeys(genesis, options.keys);

  // Weak subjectivity protects nothing where anyone can sign for every validator.
  const node = await startBeaconNode({ ...options, network, allowInsecureGenesisSync: true });
  const { apiUrl } = node;
  if (apiUrl === undefined) throw new Error("the node started without its API");
  const { PRESET_BASE: preset, SLOT_DURATION_MS: slotMs } = network.spec.config;
  logger.info(
    { preset, validators: keys.length, slotMs, folder },
    "Running a local network; other nodes join with --testnet-dir",
  );
  if (options.keys === "none") {
    logger.info(
      { url: apiUrl, config: join(folder, "config.yaml"), interopKeys: `0..${genesis.validators.length - 1}` },
      "The validators are left to a client of your own",
    );
    return node;
  }

  const stopValidators = await startDevValidators({ ...node, apiUrl }, keys, options).catch(async (error) => {
    await node.close();
    throw error;
  });
  return {
    ...node,
    async close(): Promise<void> {
      await stopValidators();
      await node.close();
    },
  };
}
