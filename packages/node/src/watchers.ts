// The parts that only look on: they listen to the chain and its peers, and nothing waits for them.
import { join } from "node:path";
import type { Chain, Pools, Producer } from "@cresset/chain";
import type { SignatureVerifier } from "@cresset/crypto";
import { RealDisk } from "@cresset/storage";
import {
  addStandardMetrics,
  type ClockDrift,
  ForkAlarm,
  Journal,
  type MonitorChoice,
  Slasher,
  type SlasherLimits,
  Turnout,
  ValidatorMonitor,
} from "@cresset/watch";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { Cleanup } from "./cleanup.ts";
import type { PeerNetwork } from "./network/network.ts";

export interface WatchOptions {
  readonly datadir: string;
  readonly validatorMonitor?: MonitorChoice;
  readonly slasher?: SlasherLimits;
}

export interface WatchedParts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly producer: Producer;
  readonly network: PeerNetwork;
  readonly drift: ClockDrift;
  readonly verifier: SignatureVerifier;
  readonly logger: Logger;
  readonly registry: Registry;
}

export interface Watchers {
  readonly journal: Journal;
  readonly turnout: Turnout;
  readonly forkAlarm: ForkAlarm;
  readonly monitor?: ValidatorMonitor;
}

export async function startWatchers(options: WatchOptions, parts: WatchedParts, cleanup: Cleanup): Promise<Watchers> {
  const { chain, pools, network, drift, logger, registry } = parts;
  const { validatorMonitor: choice, slasher: limits } = options;
  const isSyncing = (): boolean => network.syncStatus().state === "syncing";
  const journal = cleanup.closing(new Journal(chain, { isSyncing, clockErrorMs: () => drift.errorMs }));
  addStandardMetrics(chain, pools, journal, registry);
  if (limits !== undefined) {
    // After a purge the folder may hold another chain, whose votes are no evidence on this one.
    const folder = join(options.datadir, "slasher", `${chain.genesisTime}`);
    cleanup.closing(await Slasher.start({ ...parts, gossip: network.gossip, disk: new RealDisk(folder), limits }));
    logger.info({ folder, epochs: limits.epochs }, "Looking for slashable votes and blocks");
  }
  return {
    journal,
    turnout: cleanup.closing(new Turnout(chain, registry)),
    forkAlarm: cleanup.closing(new ForkAlarm(chain.clock, network.peers, logger, registry)),
    monitor: choice && cleanup.closing(new ValidatorMonitor({ ...parts, journal, choice, isSyncing })),
  };
}
