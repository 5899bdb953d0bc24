import { describeError } from "@cresset/spec";
import { type Disk, readWhole } from "../disk/disk.ts";
import { DamagedIndexError } from "../errors.ts";
import { checkTable, type LiveFiles, readLevelManifest, readLog } from "./file-format.ts";

/** About 30 ms. A node that has followed the chain for weeks has no more, and the scrub checks the rest. */
const TABLE_BYTES_CHECKED_AT_START = 32 * 1024 * 1024;

function tableName(number: number): string {
  return `${String(number).padStart(6, "0")}.ldb`;
}

/** The files of one LevelDB, at `path` within the data folder. Each check throws `DamagedIndexError`. */
export class LevelFiles {
  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    private readonly path: string,
  ) {}

  /** While it is closed: its logs, the size of every table, and the contents of the newest. */
  async checkAtStart(): Promise<void> {
    const names = await this.disk.list(this.path);
    if (!names.some((name) => /\.(ldb|log)$/.test(name))) return;
    const { firstLog, tables } = await this.live();
    const logs = names.filter((name) => name.endsWith(".log") && Number.parseInt(name, 10) >= firstLog);
    logs.sort((left, right) => Number.parseInt(left, 10) - Number.parseInt(right, 10));
    let torn: string | undefined;
    for (const name of logs) {
      const { records, isTorn } = await this.parse(name, readLog);
      // A start that was killed in turn leaves an empty log after a torn one.
      if (torn !== undefined && records.length > 0) throw this.damage(torn, "it is cut short");
      if (isTorn) torn = name;
    }
    let budget = TABLE_BYTES_CHECKED_AT_START;
    for (const [number, size] of [...tables].sort(([left], [right]) => right - left)) {
      const name = tableName(number);
      const found = (await this.disk.size(`${this.path}/${name}`)) ?? 0;
      if (found !== size) throw this.damage(name, `it has ${found} bytes, not ${size}`);
      if (budget > 0) await this.parse(name, checkTable);
      budget -= size;
    }
  }

  /** While it is open, and so may drop a table at any time. Gives the size of each. */
  async *checkTables(): AsyncGenerator<number> {
    for (const [number, size] of (await this.live()).tables) {
      await this.parse(tableName(number), checkTable).catch(async (error) => {
        if ((await this.live()).tables.has(number)) throw error;
      });
      yield size;
    }
  }

  /** LevelDB would read a damaged table as if it were whole, even while it repairs itself. */
  async hideDamagedTables(): Promise<void> {
    for (const name of (await this.disk.list(this.path)).filter((each) => each.endsWith(".ldb"))) {
      const path = `${this.path}/${name}`;
      await this.parse(name, checkTable).catch(() => this.disk.rename(path, `${path}.damaged`));
    }
  }

  private async live(): Promise<LiveFiles> {
    const name = await this.parse("CURRENT", (bytes) => /^MANIFEST-\d+(?=\n$)/.exec(bytes.toString())?.[0]);
    if (name === undefined) throw this.damage("CURRENT", "it names no manifest");
    return this.parse(name, readLevelManifest);
  }

  private async parse<Result>(name: string, read: (bytes: Buffer) => Result): Promise<Result> {
    const bytes = await readWhole(this.disk, `${this.path}/${name}`);
    if (bytes === undefined) throw this.damage(name, "it is missing");
    try {
      return read(bytes);
    } catch (error) {
      throw this.damage(name, describeError(error));
    }
  }

  private damage(name: string, problem: string): DamagedIndexError {
    return new DamagedIndexError(this.folder, `the file ${this.path}/${name}`, problem);
  }
}
