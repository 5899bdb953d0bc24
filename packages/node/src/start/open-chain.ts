import { existsSync } from "node:fs";
import { join } from "node:path";
import { Chain, type ChainOptions } from "@cresset/chain";
import { BlsPool } from "@cresset/crypto";
import { EngineGroup } from "@cresset/execution";
import { type Clock, describeError, type Network, narrow } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { prepareActiveKeys } from "../active-keys.ts";
import type { Cleanup } from "../cleanup.ts";
import { MAX_STATE_BYTES, readSszFile, stateFromBytes } from "../ssz-files.ts";
import { preloadKzg, startBlobPool } from "./blob-support.ts";
import { chooseStart, type StartChoice } from "./choose-start.ts";
import { chooseEngine, type EngineOptions, watchEngine } from "./engine-choice.ts";
import { checkWithinPeriod, type TrustOptions, watchTrustedCheckpoint } from "./weak-subjectivity.ts";

export interface OpenChainOptions extends TrustOptions, StartChoice {
  readonly network: Network;
  readonly datadir: string;
  readonly engine?: EngineOptions;
  /** How many blobs the embedded engine puts in each payload. */
  readonly embeddedBlobs?: number;
  readonly safeSlotsToImportOptimistically?: number;
  readonly fastConfirmation?: boolean;
  readonly bannedRoots?: ChainOptions["bannedRoots"];
  readonly clock: Clock;
  readonly logger: Logger;
  /** Ends a download that the start is waiting for. */
  readonly stop: AbortSignal;
  /** The node cannot go on, and should be closed. */
  readonly onFailure: (error: Error) => void;
}

export interface OpenChain {
  readonly chain: Chain;
  readonly verifier: BlsPool;
  readonly store: ChainStore;
}

/** Two networks may share a configuration, as two runs of `cresset dev` do, and differ only in their genesis. */
function genesisOf(network: Network): Pick<Network, "genesisTime" | "genesisValidatorsRoot"> {
  const path = network.genesisStatePath;
  if (path === undefined) return network;
  const state = stateFromBytes(network, path, readSszFile(path, MAX_STATE_BYTES));
  return { genesisTime: narrow(state.genesisTime), genesisValidatorsRoot: state.genesisValidatorsRoot };
}

/** Resumes the chain in the data folder, or begins one. Until all input has been checked, nothing is written. */
export async function openChain(options: OpenChainOptions, registry: Registry, cleanup: Cleanup): Promise<OpenChain> {
  const { clock, logger, safeSlotsToImportOptimistically } = options;
  const { genesisTime, genesisValidatorsRoot } = genesisOf(options.network);
  const network = { ...options.network, genesisTime, genesisValidatorsRoot };
  const { spec, name } = network;
  const folder = join(options.datadir, "chain");
  const identity = { name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION, genesisTime, genesisValidatorsRoot };
  const openStore = async (): Promise<ChainStore> => cleanup.closing(await ChainStore.open(folder, identity));

  const existing = existsSync(folder) ? await openStore() : undefined;
  const hadChain = existing !== undefined && existing.states().length > 0;
  const start = await chooseStart(network, existing, options);
  const genesis =
    "state" in start
      ? { genesisTime: narrow(start.state.genesisTime), genesisValidatorsRoot: start.state.genesisValidatorsRoot }
      : start;
  const blobPool = options.embeddedBlobs ? startBlobPool(spec, options.embeddedBlobs, logger, cleanup) : undefined;
  const engine = chooseEngine(options.engine, genesis, { network, clock, logger, registry, blobPool });
  const store = existing ?? (await openStore());
  const caches = new SharedCaches();
  const verifier = cleanup.closing(new BlsPool(caches.keyTable));
  const parts: ChainOptions = {
    spec,
    clock,
    store,
    caches,
    verifier,
    backgroundVerifier: verifier.background,
    engine,
    safeSlotsToImportOptimistically,
    fastConfirmation: options.fastConfirmation,
    bannedRoots: options.bannedRoots,
    log: logger,
    registry,
  };

  const chain = "state" in start ? await Chain.start(parts, start) : await Chain.resume(parts);
  if (chain === undefined) throw new Error(`${folder} lost its chain while it was being opened`);
  cleanup.closing(chain);
  // With the embedded engine there may never be a blob, so the first one loads the setup.
  if (options.engine !== undefined) preloadKzg(spec, logger);
  // Closed before the chain, whose imports would otherwise wait out a silent engine.
  if (engine instanceof EngineGroup) cleanup.add(watchEngine(cleanup.closing(engine), chain.clock));
  if (!("state" in start)) {
    const ignoreWsCheck = options.ignoreWsCheck || (options.allowInsecureGenesisSync && start.stateSlot === 0);
    checkWithinPeriod(chain.head.state, "database", clock, { ignoreWsCheck });
  }
  if (options.trustedCheckpoint !== undefined) {
    cleanup.add(await watchTrustedCheckpoint(chain, options.trustedCheckpoint, store, options.onFailure));
  }
  const began = hadChain ? "Began anew from the checkpoint" : "Began a new database";
  const where = { network: name, slot: chain.head.slot, head: chain.head.root, datadir: options.datadir };
  logger.info(where, "state" in start ? began : "Resumed from the database");

  prepareActiveKeys(chain.head.state, verifier).catch((error) => {
    logger.debug({ cause: describeError(error) }, "Stopped preparing keys; each is prepared when it first signs");
  });
  return { chain, verifier, store };
}
