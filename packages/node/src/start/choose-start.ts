// Whether a node goes on with its stored chain, or begins from a state that it was given.
import { type Anchor, type AnchorRecord, readAnchorRecord } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { GENESIS_SLOT, type Network } from "@cresset/spec";
import { latestBlockRoot } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import { type AnchorSources, loadAnchor } from "./anchor-source.ts";
import type { Downloader } from "./download.ts";
import { checkAnchorAgainst, checkWithinPeriod, isStale, type TrustOptions } from "./weak-subjectivity.ts";

export interface StartChoice extends AnchorSources {
  /** Take the checkpoint although the stored chain could go on. */
  readonly resetToCheckpoint?: boolean;
}

export type StartOptions = StartChoice & TrustOptions & Downloader;

export function checkedAnchor(anchor: Anchor, options: StartOptions): Anchor {
  checkWithinPeriod(anchor.state, "anchor", options.clock, options);
  if (options.trustedCheckpoint !== undefined) checkAnchorAgainst(options.trustedCheckpoint, anchor.state);
  return anchor;
}

/** Flags for a checkpoint stay in a service file for good, so their presence alone never replaces a chain. */
async function wantsCheckpoint(
  network: Network,
  store: ChainStore,
  stored: AnchorRecord,
  options: StartOptions,
): Promise<boolean> {
  if (options.checkpoint === undefined) return false;
  if (options.resetToCheckpoint) return true;
  const acceptsAge = options.ignoreWsCheck || (options.allowInsecureGenesisSync && stored.beganAt === GENESIS_SLOT);
  return !acceptsAge && isStale(network.spec, store, stored.genesisTime, options.clock);
}

/** Gives the record of the chain to resume, or a checked anchor to begin from. It writes nothing. */
export async function chooseStart(
  network: Network,
  store: ChainStore | undefined,
  options: StartOptions,
): Promise<AnchorRecord | Anchor> {
  const { logger } = options;
  const stored = store && (await readAnchorRecord(store));
  if (store === undefined || stored === undefined)
    return checkedAnchor(await loadAnchor(network, options, options), options);
  if (!(await wantsCheckpoint(network, store, stored, options))) {
    if (options.checkpoint !== undefined || options.genesisStateUrl !== undefined)
      logger.info("The data folder holds a chain, so the given starting state is not read");
    return stored;
  }

  const { genesisTime, genesisValidatorsRoot } = stored;
  const anchor = await loadAnchor({ ...network, genesisTime, genesisValidatorsRoot }, options, options);
  if (toHex(latestBlockRoot(anchor.state)) === stored.root) {
    logger.info("The data folder's chain already begins at the given checkpoint");
    return stored;
  }
  checkedAnchor(anchor, options);
  const cause = options.resetToCheckpoint ? "--reset-to-checkpoint" : "it is past the weak subjectivity period";
  logger.warn({ cause, slot: anchor.state.slot }, "The stored chain gives way to the checkpoint; its history is kept");
  return anchor;
}
