// A stopped node's database, opened for the `db` commands.
import { existsSync } from "node:fs";
import { type Anchor, Chain, type ChainOptions, type Retention } from "@cresset/chain";
import { BlsPool } from "@cresset/crypto";
import { FileError, ManualClock, type Network, systemClock } from "@cresset/spec";
import { SharedCaches } from "@cresset/state-transition";
import {
  type ChainStore,
  DiskFullError,
  dropExpendableFiles,
  type Finding,
  RealDisk,
  readIdentity,
} from "@cresset/storage";
import { Progress } from "@cresset/sync";
import type { Logger } from "pino";
import { Registry } from "prom-client";
import { Cleanup } from "../cleanup.ts";
import { connectEngines, type EngineOptions } from "../start/engine-choice.ts";
import { genesisOf } from "../start/open-chain.ts";
import { resumeChain } from "../start/resume-chain.ts";
import { chainFolderIn, openStore } from "../storage/open-store.ts";

export interface DatabaseOptions {
  readonly datadir: string;
  /** Without it, only the commands that read no block or state work. */
  readonly network: Network | undefined;
  /** Where the transactions that were left to the engine come from. */
  readonly engine?: EngineOptions;
  readonly retention?: Partial<Retention>;
  readonly logger: Logger;
}

/** The name of the network that a data folder holds. It writes nothing. */
export async function networkNameIn(datadir: string): Promise<string | undefined> {
  const folder = chainFolderIn(datadir);
  return existsSync(folder)
    ? (await readIdentity({ folder, disk: new RealDisk(folder) })).manifest?.chain.name
    : undefined;
}

export class Database {
  readonly findings: Finding[] = [];
  readonly folder: string;
  private readonly cleanup: Cleanup;

  private constructor(readonly options: DatabaseOptions) {
    this.folder = chainFolderIn(options.datadir);
    this.cleanup = new Cleanup(options.logger);
  }

  static async use<Result>(options: DatabaseOptions, work: (database: Database) => Promise<Result>): Promise<Result> {
    const database = new Database(options);
    try {
      return await work(database);
    } finally {
      await database.cleanup.run();
    }
  }

  get network(): Network {
    const { network } = this.options;
    if (network === undefined) throw new FileError(this.folder, "its network is not built in: give --testnet-dir");
    return { ...network, ...genesisOf(network) };
  }

  async openStore(purpose: "look" | "change" | "create"): Promise<ChainStore> {
    const { folder, options } = this;
    if (purpose !== "create" && (await networkNameIn(options.datadir)) === undefined) {
      throw new FileError(options.datadir, "there is no chain database here. Check --datadir and --network");
    }
    const network = options.network && this.network;
    const identity = network && { ...network, genesisForkVersion: network.spec.config.GENESIS_FORK_VERSION };
    const onFinding = (finding: Finding): void => void this.findings.push(finding);
    const open = (): Promise<ChainStore> =>
      openStore(folder, identity, {
        logger: options.logger,
        clock: systemClock,
        onlyLooks: purpose === "look",
        onFinding,
      });
    const store = await open().catch(async (error) => {
      if (!(error instanceof DiskFullError) || purpose === "look") throw error;
      await dropExpendableFiles(folder);
      return open();
    });
    return this.cleanup.closing(store);
  }

  /** Its clock stands still and no engine hears of its head, so it does only what it is asked. */
  async openChain(store: ChainStore, anchor?: Anchor): Promise<Chain> {
    const { engine, retention, logger } = this.options;
    const { network, cleanup } = this;
    const [caches, registry] = [new SharedCaches(), new Registry()];
    const engines =
      engine && cleanup.closing(connectEngines(engine, { network, clock: systemClock, logger, registry }));
    await engines?.probe(0);
    const clock = new ManualClock(systemClock.now());
    const parts: ChainOptions = {
      spec: network.spec,
      clock,
      store,
      caches,
      verifier: cleanup.closing(new BlsPool(caches.keyTable)),
      payloadSource: engines,
      retention,
      log: logger,
      registry,
    };
    const sources = { clock, logger, stop: new AbortController().signal };
    return cleanup.closing(anchor ? await Chain.start(parts, anchor) : await resumeChain(parts, network, sources));
  }

  /** `work` reports how far it is, and of how much. */
  async withProgress<Result>(
    task: string,
    unit: string,
    work: (update: (done: number, total: number | undefined) => void) => Promise<Result>,
  ): Promise<Result> {
    const progress = new Progress({ logger: this.options.logger, clock: systemClock, task, unit });
    try {
      return await work((done, total) => progress.update(done, total && Math.max(done, total)));
    } finally {
      progress.end();
    }
  }
}
