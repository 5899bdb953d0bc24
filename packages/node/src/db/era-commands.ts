import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { readAnchorRecord, stateOfEra } from "@cresset/chain";
import { describeError, FileError } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { type EraGroup, readEraFile } from "@cresset/storage";
import { checkStateOfNetwork } from "../ssz-files.ts";
import { Database, type DatabaseOptions } from "./database.ts";

export interface ImportReport {
  /** Ascending. */
  readonly eras: number[];
  readonly newBlocks: number;
  /** Those that end after the chain's finality, so that nothing vouches for them. */
  readonly skippedEras: number[];
  /** The slot of the era's state that the chain now begins from, if it does. */
  readonly anchorSlot: number | undefined;
}

export interface ExportReport {
  readonly files: string[];
  /** Those for which blocks, or a state to replay from, are lacking. */
  readonly skippedEras: number[];
}

function eraFilesIn(path: string): string[] {
  try {
    if (!statSync(path).isDirectory()) return [path];
  } catch (error) {
    throw new FileError(path, `there is no such file or folder (${describeError(error)})`);
  }
  // macOS leaves a hidden twin of each file on foreign drives.
  const names = readdirSync(path).filter((name) => /\.era$/i.test(name) && !name.startsWith("._"));
  if (names.length === 0) throw new FileError(path, "this folder has no .era files");
  return names.sort().map((name) => join(path, name));
}

/** A group lists thousands of blocks, so only its place is kept until its turn. */
interface Found {
  readonly era: number;
  read(): Promise<EraGroup>;
}

async function findEras(database: Database, paths: readonly string[]): Promise<Found[]> {
  const slotsPerEra = database.network.spec.preset.SLOTS_PER_HISTORICAL_ROOT;
  const files = paths.flatMap(eraFilesIn);
  const found = new Map<number, Found>();
  await database.withProgress("Reading era files", "files", async (update) => {
    for (const [position, path] of files.entries()) {
      update(position, files.length);
      for await (const { era, position: start } of readEraFile(path, slotsPerEra)) {
        const read = async (): Promise<EraGroup> => {
          for await (const group of readEraFile(path, slotsPerEra, start)) return group;
          throw new FileError(path, "it has changed while it was read");
        };
        found.set(era, { era, read });
      }
    }
  });
  return [...found.values()].sort((left, right) => left.era - right.era);
}

async function anchorState({ network }: Database, { read }: Found): Promise<BeaconState> {
  const group = await read();
  const state = await stateOfEra(network.spec, group);
  checkStateOfNetwork(network, group.path, state);
  return state;
}

/** A folder without a chain begins at the newest era's state, as from a checkpoint. So does any other with `resets`. */
export function importEras(options: DatabaseOptions, paths: readonly string[], resets: boolean): Promise<ImportReport> {
  // What was imported is to stay, whatever its age.
  return Database.use({ ...options, retention: { ...options.retention, allBlocks: true } }, async (database) => {
    const found = await findEras(database, paths);
    const store = await database.openStore("create");
    const begins = resets || (await readAnchorRecord(store)) === undefined;
    const state = begins ? await anchorState(database, found[found.length - 1]) : undefined;
    const chain = await database.openChain(store, state && { state });
    const final = found.filter(({ era }) => era <= chain.eras.lastFinal);
    let newBlocks = 0;
    await database.withProgress("Importing", "eras", async (update) => {
      let done = 0;
      update(done, final.length);
      for await (const blocks of chain.eras.import(final.toReversed().map(({ read }) => read))) {
        newBlocks += blocks;
        update(++done, final.length);
      }
    });
    const [eras, skippedEras] = [final, found.slice(final.length)].map((list) => list.map(({ era }) => era));
    return { eras, newBlocks, skippedEras, anchorSlot: state?.slot };
  });
}

export function exportEras(options: DatabaseOptions, folder: string, first = 0, last?: number): Promise<ExportReport> {
  return Database.use(options, async (database) => {
    const { eras } = await database.openChain(await database.openStore("change"));
    if (Math.max(first, last ?? 0) > eras.lastFinal) {
      throw new FileError(database.folder, `the newest era that this chain has finalized is ${eras.lastFinal}`);
    }
    const end = (last ?? eras.lastFinal) + 1;
    const report: ExportReport = { files: [], skippedEras: [] };
    await database.withProgress("Exporting", "eras", async (update) => {
      for (let era = first; era < end; era++) {
        update(era - first, end - first);
        const path = await eras.export(era, folder);
        if (path === undefined) report.skippedEras.push(era);
        else report.files.push(path);
      }
    });
    return report;
  });
}
