import { existsSync } from "node:fs";
import { Chain, type ChainOptions, readAnchorRecord } from "@cresset/chain";
import { BlsPool } from "@cresset/crypto";
import { EngineGroup } from "@cresset/execution";
import { type Clock, type Network, narrow } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import { type ChainStore, DamagedIndexError, DiskFullError, purgeStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { Cleanup } from "../cleanup.ts";
import { cacheScaleOf, warnIfOverBudget } from "../memory-budget.ts";
import { MAX_STATE_BYTES, readSszFile, stateFromBytes } from "../ssz-files.ts";
import { reportFindings } from "../storage/findings.ts";
import { chainFolderIn, openStore } from "../storage/open-store.ts";
import { startBlobPool } from "./blob-support.ts";
import { chooseStart, type StartChoice } from "./choose-start.ts";
import { chooseEngine, type EngineOptions, watchEngine } from "./engine-choice.ts";
import { resumeChain, supplyGenesis } from "./resume-chain.ts";
import { StartError } from "./start-error.ts";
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
  /** What is not given stays as the data folder remembers it. */
  readonly retention?: ChainOptions["retention"];
  /** Empties the chain database once a state to begin from is at hand. */
  readonly purgeDb?: boolean;
  /** In bytes. */
  readonly memoryBudget?: number;
  readonly clock: Clock;
  readonly logger: Logger;
  /** Ends a download that the start is waiting for. */
  readonly stop: AbortSignal;
  /** The node cannot go on, and should be closed. After a `DamagedIndexError`, a new start mends it. */
  readonly onFailure: (error: Error) => void;
}

export interface OpenChain {
  readonly chain: Chain;
  readonly verifier: BlsPool;
  readonly store: ChainStore;
}

/** Two networks may share a configuration, as two runs of `cresset dev` do, and differ only in their genesis. */
export function genesisOf(network: Network): Pick<Network, "genesisTime" | "genesisValidatorsRoot"> {
  const path = network.genesisStatePath;
  if (path === undefined) return network;
  const state = stateFromBytes(network, path, readSszFile(path, MAX_STATE_BYTES));
  return { genesisTime: narrow(state.genesisTime), genesisValidatorsRoot: state.genesisValidatorsRoot };
}

/** A node waits for room on its disk, but not where each try would download the checkpoint again. */
function withoutWaiting(error: unknown): never {
  throw error instanceof DiskFullError ? new StartError(error.message) : error;
}

/** Resumes the chain in the data folder, or begins one. Until all input has been checked, nothing is written. */
export async function openChain(options: OpenChainOptions, registry: Registry, cleanup: Cleanup): Promise<OpenChain> {
  const { clock, logger, safeSlotsToImportOptimistically } = options;
  const { genesisTime, genesisValidatorsRoot } = genesisOf(options.network);
  const network = { ...options.network, genesisTime, genesisValidatorsRoot };
  const { spec, name } = network;
  const folder = chainFolderIn(options.datadir);
  const identity = { name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION, genesisTime, genesisValidatorsRoot };
  const onFinding = reportFindings(clock, logger, registry);
  const open = async (): Promise<ChainStore> =>
    cleanup.closing(await openStore(folder, identity, { logger, clock, onFinding }));

  const existing = existsSync(folder) && !options.purgeDb ? await open() : undefined;
  const hadChain = existing !== undefined && (await readAnchorRecord(existing)) !== undefined;
  const start = await chooseStart(network, existing, options);
  const genesis =
    "state" in start
      ? { genesisTime: narrow(start.state.genesisTime), genesisValidatorsRoot: start.state.genesisValidatorsRoot }
      : start;
  const blobPool = options.embeddedBlobs ? startBlobPool(spec, options.embeddedBlobs, logger, cleanup) : undefined;
  const engine = chooseEngine(options.engine, genesis, { network, clock, logger, registry, blobPool });
  if (options.purgeDb && existsSync(folder)) {
    await purgeStore(folder);
    logger.warn({ folder }, "Purged the chain database. Keys and slashing history are untouched");
  }
  const store = existing ?? (await open());
  cleanup.add(store.damage.onFinding(({ error }) => error instanceof DamagedIndexError && options.onFailure(error)));
  const caches = new SharedCaches();
  const verifier = cleanup.closing(new BlsPool(caches.keyTable));
  const parts: ChainOptions = {
    spec,
    clock,
    store,
    caches,
    verifier,
    backgroundVerifier: verifier.background,
    keySummer: verifier,
    cacheScale: cacheScaleOf(options.memoryBudget),
    engine,
    safeSlotsToImportOptimistically,
    fastConfirmation: options.fastConfirmation,
    bannedRoots: options.bannedRoots,
    retention: options.retention,
    log: logger,
    registry,
  };

  const ours = { ...network, genesisTime: genesis.genesisTime, genesisValidatorsRoot: genesis.genesisValidatorsRoot };
  const chain = cleanup.closing(
    "state" in start ? await Chain.start(parts, start).catch(withoutWaiting) : await resumeChain(parts, ours, options),
  );
  if (chain.retention.archive) await supplyGenesis(parts, ours, options);
  // Closed before the chain, whose imports would otherwise wait out a silent engine.
  if (engine instanceof EngineGroup) cleanup.add(watchEngine(cleanup.closing(engine), chain.clock));
  if (!("state" in start)) {
    const ignoreWsCheck = options.ignoreWsCheck || (options.allowInsecureGenesisSync && start.beganAt === 0);
    checkWithinPeriod(chain.head.state, "database", clock, { ignoreWsCheck });
  }
  if (options.trustedCheckpoint !== undefined) {
    cleanup.add(await watchTrustedCheckpoint(chain, options.trustedCheckpoint, store, options.onFailure));
  }
  const began = hadChain ? "Began anew from the checkpoint" : "Began a new database";
  const extra = Object.entries(chain.retention).flatMap(([kind, isKept]) => (isKept ? [kind] : []));
  const { slot, root: head } = chain.head;
  const where = { network: name, slot, head, datadir: options.datadir, keeps: extra.join() || undefined };
  logger.info(where, "state" in start ? began : "Resumed from the database");
  warnIfOverBudget(options.memoryBudget, chain.head.state.validators.length, logger);
  return { chain, verifier, store };
}
