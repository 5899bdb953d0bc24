import { join } from "node:path";
import { describeError, errorCode } from "@cresset/spec";
import { ClassicLevel } from "classic-level";
import type { Disk } from "../disk/disk.ts";
import { probeRoom } from "../disk/watched-disk.ts";
import { DamagedIndexError, DataFolderError, DiskFullError, isLackOfRoom } from "../errors.ts";
import type { Change, Entry, KeyRange, KeyValueStore } from "../key-value.ts";
import { LevelFiles } from "./level-files.ts";

/** A mainnet block is about 150 KB, and with this buffer most have moved on to the history before it is written out. */
const WRITE_BUFFER_BYTES = 16 * 1024 * 1024;
const TABLE_FILE_BYTES = 8 * 1024 * 1024;
/** Leaves room for peers under the common limit of 1,024 open files. */
const MAX_OPEN_FILES = 256;
const MIN_ROOM_TO_REOPEN = 1024 * 1024;

function explained(folder: string, error: unknown): unknown {
  const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
  const words = describeError(cause);
  const hasLostTable = /\.(ldb|sst): (No such file|Invalid argument|Input\/output error)/.test(words);
  if (errorCode(cause) === "LEVEL_CORRUPTION" || hasLostTable) return new DamagedIndexError(folder, "LevelDB", words);
  if (isLackOfRoom(cause)) return new DiskFullError(folder);
  if (errorCode(cause) !== "LEVEL_LOCKED") return cause;
  const problem = "another node is using this data folder. Stop it, or give this one its own --datadir";
  return new DataFolderError("in_use", folder, problem);
}

export class LevelStore implements KeyValueStore {
  private readonly level: ClassicLevel<Uint8Array, Uint8Array>;
  private readonly reads = new Set<Promise<unknown>>();
  private reopening: Promise<void> | undefined;
  /** After a failed write LevelDB either refuses all others, or adds them to a log that it cannot read back. */
  private mustReopen = false;
  private namedLog: string | undefined;

  private constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    private readonly path: string,
  ) {
    this.level = new ClassicLevel(join(folder, path), {
      keyEncoding: "view",
      valueEncoding: "view",
      writeBufferSize: WRITE_BUFFER_BYTES,
      maxFileSize: TABLE_FILE_BYTES,
      maxOpenFiles: MAX_OPEN_FILES,
    });
  }

  /** `path` lies within the data folder. */
  static async open(folder: string, disk: Disk, path: string): Promise<LevelStore> {
    const store = new LevelStore(folder, disk, path);
    await store.explaining(store.level.open());
    return store;
  }

  get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return this.reading(() => this.level.get(key));
  }

  async entries({ from, to, limit, reverse }: KeyRange): Promise<Entry[]> {
    const entries = await this.reading(() => this.level.iterator({ gte: from, lt: to, limit, reverse }).all());
    return entries.map(([key, value]) => ({ key, value }));
  }

  /** One caller at a time. */
  async write(changes: readonly Change[]): Promise<void> {
    if (this.mustReopen) {
      // Until there is room to write out its log, it stays open for reading.
      await probeRoom(this.disk, `${this.path}.probe`, MIN_ROOM_TO_REOPEN + (await this.logBytes()));
      await this.reopen();
    }
    const operations = changes.map(({ key, value }) =>
      value === undefined ? { type: "del" as const, key } : { type: "put" as const, key, value },
    );
    this.mustReopen = true;
    await this.explaining(this.level.batch(operations, { sync: true }));
    await this.explaining(this.syncNewLog());
    this.mustReopen = false;
  }

  verifyFiles(): AsyncIterable<number> {
    return new LevelFiles(this.folder, this.disk, this.path).checkTables();
  }

  compact(): Promise<void> {
    return this.reading(() => this.level.compactRange(Uint8Array.of(0), Uint8Array.of(0xff)));
  }

  async close(): Promise<void> {
    await this.reopening?.catch(() => undefined);
    this.mustReopen = false;
    await this.level.close();
  }

  private async logs(): Promise<string[]> {
    const names = await this.disk.list(this.path);
    return names.filter((name) => name.endsWith(".log")).map((name) => `${this.path}/${name}`);
  }

  /** LevelDB syncs a new log's contents, but not the folder that names it. */
  private async syncNewLog(): Promise<void> {
    const newest = (await this.logs()).sort((left, right) => left.length - right.length).at(-1);
    if (newest !== undefined && newest !== this.namedLog) await this.disk.syncName(newest);
    this.namedLog = newest;
  }

  private async logBytes(): Promise<number> {
    const sizes = await Promise.all((await this.logs()).map((path) => this.disk.size(path)));
    return sizes.reduce((total: number, size) => total + (size ?? 0), 0);
  }

  private reopen(): Promise<void> {
    this.reopening ??= Promise.allSettled(this.reads)
      .then(() => this.level.close())
      .then(() => this.explaining(this.level.open()))
      .finally(() => {
        this.reopening = undefined;
      });
    return this.reopening;
  }

  private async reading<Result>(read: () => Promise<Result>): Promise<Result> {
    if (this.reopening !== undefined || (this.mustReopen && this.level.status === "closed")) await this.reopen();
    const result = this.explaining(read());
    this.reads.add(result);
    return result.finally(() => this.reads.delete(result));
  }

  private async explaining<Result>(operation: Promise<Result>): Promise<Result> {
    try {
      return await operation;
    } catch (error) {
      throw explained(this.folder, error);
    }
  }
}
