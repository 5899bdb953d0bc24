// The commands that change nothing, and the repair that follows from them.
import { type Retention, readAnchorRecord, readGaps, readRetention } from "@cresset/chain";
import {
  bySlot,
  type ChainStore,
  DamagedIndexError,
  folderSizes,
  type Holding,
  type Loss,
  readIdentity,
  scrub,
  takeInventory,
} from "@cresset/storage";
import { Database, type DatabaseOptions } from "./database.ts";

const MIB = 1024 * 1024;
const SLOTS_PER_READ = 8192;

export interface Inspection {
  readonly folder: string;
  readonly format: number | undefined;
  readonly network: string | undefined;
  readonly anchorSlot: number | undefined;
  readonly keeps: Retention;
  /** The slots whose blocks are lacking, both ends included. */
  readonly missingSlots: [first: number, last: number][];
  readonly holdings: Holding[];
  readonly bytesByFolder: Record<string, number>;
}

export interface RepairReport {
  readonly found: string[];
  /** What only peers or era files can give back. */
  readonly awaited: Loss[];
}

export function inspectDatabase(options: DatabaseOptions): Promise<Inspection> {
  return Database.use(options, async (database) => {
    const store = await database.openStore("look");
    const { manifest } = await readIdentity(store);
    return {
      folder: store.folder,
      format: manifest?.format,
      network: manifest?.chain.name,
      anchorSlot: (await readAnchorRecord(store))?.stateSlot,
      keeps: await readRetention(store),
      missingSlots: (await readGaps(store)).map(({ floor, end }): [number, number] => [floor + 1, end - 1]).reverse(),
      holdings: await takeInventory(store),
      bytesByFolder: await folderSizes(store),
    };
  });
}

async function readEverything(database: Database, store: ChainStore): Promise<void> {
  const { damaged: _damaged, ...sizes } = await folderSizes(store);
  const total = Object.values(sizes).reduce((sum, size) => sum + size, 0);
  await database.withProgress("Checking", "MiB", async (update) => {
    let done = 0;
    for await (const { bytes } of scrub(store)) {
      done += bytes;
      update(done / MIB, total / MIB);
    }
  });
}

/** What the scrub leaves to the chain: states of format 1, and diffs that have lost what they lie on. */
async function faultsOfStates(store: ChainStore): Promise<string[]> {
  const faults: string[] = [];
  for (const state of await store.formatOne.states()) {
    if (!(await store.formatOne.readState(state)))
      faults.push(`${store.folder}: the state file ${state.name} is damaged`);
  }
  for await (const { slot, base } of bySlot((...range) => store.states.between(...range), SLOTS_PER_READ)) {
    if (base === undefined || (await store.states.find(base))) continue;
    faults.push(`${store.folder}: the state of slot ${slot} lies on that of slot ${base.slot}, which is missing`);
  }
  return faults;
}

/** Gives a line for each fault. */
export function checkDatabase(options: DatabaseOptions): Promise<string[]> {
  return Database.use(options, async (database) => {
    const faults: string[] = [];
    try {
      const store = await database.openStore("look");
      await readEverything(database, store);
      faults.push(...(await faultsOfStates(store)));
    } catch (error) {
      if (!(error instanceof DamagedIndexError)) throw error;
      if (!database.findings.some((finding) => finding.error === error))
        database.findings.push({ kind: "index", error });
    }
    return [...database.findings.map(({ error }) => error.fault), ...faults];
  });
}

/** Does at once what a running node does in its own time, but for asking peers. Throws `ChainLostError`. */
export async function repairDatabase(options: DatabaseOptions): Promise<RepairReport> {
  const found: string[] = [];
  const attempt = (): Promise<Loss[]> =>
    Database.use(options, async (database) => {
      try {
        const store = await database.openStore("change");
        const chain = await database.openChain(store);
        await chain.idle();
        await readEverything(database, store);
        await chain.upkeep.archiver?.mend();
        await chain.upkeep.tidy();
        return await chain.losses.wanted(Number.POSITIVE_INFINITY);
      } finally {
        found.push(...database.findings.map(({ error }) => error.fault));
      }
    });
  // Damage to the index may show only once it is open, and opening it again rebuilds it.
  const awaited = await attempt().catch((error) =>
    error instanceof DamagedIndexError ? attempt() : Promise.reject(error),
  );
  return { found, awaited };
}
