import { join } from "node:path";
import type { SecretKey } from "@cresset/crypto";
import { connectTo, Keyring, Layout, NodeSet, realDisk, SlashingProtection, ValidatorClient } from "@cresset/validator";
import type { BeaconNode, NodeOptions } from "../beacon-node.ts";

/** A local network's fees are worth nothing, but a proposer without a recipient is warned about. */
const DEV_FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

/** The node's lock on the data folder covers their slashing database too. Gives a function that stops them. */
export async function startDevValidators(
  { chain, registry, apiUrl }: BeaconNode & { readonly apiUrl: string },
  keys: readonly SecretKey[],
  { datadir, logger, suggestedFeeRecipient }: Pick<NodeOptions, "datadir" | "logger" | "suggestedFeeRecipient">,
): Promise<() => Promise<void>> {
  const { spec, clock: slotClock, genesisValidatorsRoot } = chain;
  // Local networks of one size share their genesis validators root, so the time tells them apart.
  const path = new Layout(join(datadir, "dev", `${chain.genesisTime}`)).history;
  const protection =
    (await SlashingProtection.open(realDisk, path)) ??
    (await SlashingProtection.create(realDisk, path, genesisValidatorsRoot));
  protection.requireChain(genesisValidatorsRoot);
  const keyring = new Keyring(protection);
  for (const key of keys) keyring.add({ publicKey: key.publicKey, source: key });
  const settings = { feeRecipient: suggestedFeeRecipient ?? DEV_FEE_RECIPIENT };
  const client = ValidatorClient.start({
    nodes: new NodeSet({ nodes: connectTo(spec, [new URL(apiUrl)]), slotClock, genesisValidatorsRoot, logger }),
    slotClock,
    keyring,
    settings: { revision: 0, of: () => settings },
    // A local chain halts whenever its nodes are off.
    trustsClock: true,
    logger,
    registry,
  });
  return async () => {
    await client.stop();
    await keyring.close();
    await protection.close();
  };
}
