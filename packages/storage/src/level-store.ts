import { join } from "node:path";
import { describeError } from "@cresset/spec";
import { ClassicLevel } from "classic-level";
import { DamagedDataError, DataFolderError, errorCode } from "./errors.ts";
import type { Change, Entry, KeyRange, KeyValueStore } from "./key-value.ts";

/** A mainnet block is about 150 KB: with LevelDB's 4 MB buffer and 2 MB files, it would compact without pause. */
const WRITE_BUFFER_BYTES = 16 * 1024 * 1024;
const TABLE_FILE_BYTES = 32 * 1024 * 1024;
/** Leaves room for peers under the common limit of 1,024 open files. */
const MAX_OPEN_FILES = 256;

const LEVEL_FOLDER = "db";

function explained(folder: string, error: unknown): unknown {
  const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
  if (errorCode(cause) === "LEVEL_CORRUPTION")
    return new DamagedDataError(folder, "the database", describeError(cause));
  if (errorCode(cause) !== "LEVEL_LOCKED") return cause;
  const problem = "another node is using this data folder. Stop it, or give this one its own --datadir";
  return new DataFolderError("in_use", folder, problem);
}

/** LevelDB's lock is the lock of the whole data folder. The system releases it when its process dies. */
export class LevelStore implements KeyValueStore {
  private constructor(
    private readonly folder: string,
    private readonly level: ClassicLevel<Uint8Array, Uint8Array>,
  ) {}

  static async open(folder: string): Promise<LevelStore> {
    const level = new ClassicLevel<Uint8Array, Uint8Array>(join(folder, LEVEL_FOLDER), {
      keyEncoding: "view",
      valueEncoding: "view",
      writeBufferSize: WRITE_BUFFER_BYTES,
      maxFileSize: TABLE_FILE_BYTES,
      maxOpenFiles: MAX_OPEN_FILES,
    });
    const store = new LevelStore(folder, level);
    await store.explaining(level.open());
    return store;
  }

  get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return this.explaining(this.level.get(key));
  }

  async entries({ from, to, limit, reverse }: KeyRange): Promise<Entry[]> {
    const entries = await this.explaining(this.level.iterator({ gte: from, lt: to, limit, reverse }).all());
    return entries.map(([key, value]) => ({ key, value }));
  }

  write(changes: readonly Change[]): Promise<void> {
    const operations = changes.map(({ key, value }) =>
      value === undefined ? { type: "del" as const, key } : { type: "put" as const, key, value },
    );
    return this.explaining(this.level.batch(operations, { sync: true }));
  }

  close(): Promise<void> {
    return this.level.close();
  }

  private async explaining<Result>(operation: Promise<Result>): Promise<Result> {
    try {
      return await operation;
    } catch (error) {
      throw explained(this.folder, error);
    }
  }
}
