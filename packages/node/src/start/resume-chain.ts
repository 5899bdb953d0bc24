import { Chain, ChainLostError, type ChainOptions, StoredStates, storeGenesisState } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { describeError, type Network } from "@cresset/spec";
import { latestBlockRoot } from "@cresset/state-transition";
import { loadAnchor } from "./anchor-source.ts";
import { checkedAnchor, type StartOptions } from "./choose-start.ts";

async function resume(parts: ChainOptions): Promise<Chain> {
  const chain = await Chain.resume(parts);
  if (chain === undefined) throw new Error(`${parts.store.folder} lost its chain while it was being opened`);
  return chain;
}

function hasGenesis({ genesisStatePath }: Network, { genesisStateUrl }: StartOptions): boolean {
  return genesisStatePath !== undefined || genesisStateUrl !== undefined;
}

/** If every stored state is lost, the one that the node would begin from stands in. `network` has the chain's genesis. */
export async function resumeChain(parts: ChainOptions, network: Network, options: StartOptions): Promise<Chain> {
  const { log } = parts;
  try {
    return await resume(parts);
  } catch (error) {
    if (!(error instanceof ChainLostError) || (options.checkpoint === undefined && !hasGenesis(network, options)))
      throw error;
    log.warn("Every stored state is lost, so the given starting state is read");
    const anchor = await loadAnchor(network, options, options);
    const root = toHex(latestBlockRoot(anchor.state));
    const beginAnew = (): Promise<Chain> =>
      options.checkpoint === undefined ? Promise.reject(error) : Chain.start(parts, checkedAnchor(anchor, options));
    const stored = new StoredStates(parts);
    if (!(await stored.isCanonical({ root, slot: anchor.state.slot }))) return beginAnew();
    await stored.save(root, anchor.state);
    return resume(parts).catch((again) => (again instanceof ChainLostError ? beginAnew() : Promise.reject(again)));
  }
}

/** An archive's older states are replayed from it. The node runs without it all the same. */
export async function supplyGenesis(parts: ChainOptions, network: Network, options: StartOptions): Promise<void> {
  if ((await new StoredStates(parts).genesis()) !== undefined) return;
  try {
    if (!hasGenesis(network, options)) throw new Error("give --genesis-state-url, or import its era file");
    const { state } = await loadAnchor(network, { genesisStateUrl: options.genesisStateUrl }, options);
    await storeGenesisState(parts, state);
  } catch (error) {
    parts.log.warn(
      { cause: describeError(error) },
      "Without the genesis state, the archive has no state before its checkpoint",
    );
  }
}
