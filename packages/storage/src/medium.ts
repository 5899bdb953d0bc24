import type { Disk } from "./disk/disk.ts";
import { MemoryDisk } from "./disk/memory-disk.ts";
import { type KeyValueStore, MemoryKeyValueStore } from "./key-value.ts";

/** What a store is kept on: files, and the database that indexes them and holds the recent blocks. */
export interface Medium {
  /** For messages. */
  readonly folder: string;
  readonly disk: Disk;
  /** Keeps other nodes out. Throws `DataFolderError`. */
  lock(): Promise<void>;
  unlock(): Promise<void>;
  /** Throws `DamagedIndexError`. */
  openIndex(): Promise<KeyValueStore>;
  /** These two leave no index, so that the next one begins empty. It must be closed. */
  setIndexAside(): Promise<void>;
  discardIndex(): Promise<void>;
  /** What can still be read of the index that was set aside. */
  openSalvage(): Promise<KeyValueStore | undefined>;
}

/** A store that needs no disk. Opening the same medium again is a restart. */
export class MemoryMedium implements Medium {
  readonly folder = "(memory)";
  private salvage: KeyValueStore | undefined;

  constructor(
    readonly disk: Disk = new MemoryDisk(),
    public records: KeyValueStore = new MemoryKeyValueStore(),
  ) {}

  async lock(): Promise<void> {}

  async unlock(): Promise<void> {}

  async openIndex(): Promise<KeyValueStore> {
    return this.records;
  }

  setIndexAside(): Promise<void> {
    this.salvage = this.records;
    return this.discardIndex();
  }

  async discardIndex(): Promise<void> {
    this.records = new MemoryKeyValueStore();
  }

  async openSalvage(): Promise<KeyValueStore | undefined> {
    return this.salvage;
  }
}

export function memoryMedium(): MemoryMedium {
  return new MemoryMedium();
}
