import { bytesEqual, readUint64, uint64Bytes } from "@cresset/crypto";
import { SerialQueue } from "@cresset/spec";
import { Batch } from "./batch.ts";
import { unsealRecord } from "./checksum.ts";
import type { WatchedDisk } from "./disk/watched-disk.ts";
import { DamagedIndexError } from "./errors.ts";
import type { Entry, KeyRange, KeyValueStore } from "./key-value.ts";
import { keyAfter, metadataKey } from "./keys.ts";
import { type ChainDescription, checkSameChain, FORMAT_VERSION, writeManifest } from "./manifest.ts";
import { COPIED_RECORDS, writeWitness } from "./witness.ts";

const COMMITS_NAME = "commits";
const COPIED_KEYS = COPIED_RECORDS.map(metadataKey);

export interface RecordsOptions {
  readonly folder: string;
  readonly disk: WatchedDisk;
  readonly index: KeyValueStore;
  readonly chain: ChainDescription;
  readonly manifestIsCurrent: boolean;
  readonly onDamage: (error: DamagedIndexError) => Promise<void>;
}

/** The database: every read checks a checksum, and commits are atomic, synced and in the order of their calls. */
export class Records {
  commits = 0;
  chain: ChainDescription;
  private manifestIsCurrent: boolean;
  private readonly turns = new SerialQueue();
  private readonly witnessTurns = new SerialQueue();

  constructor(private readonly options: RecordsOptions) {
    this.chain = options.chain;
    this.manifestIsCurrent = options.manifestIsCurrent;
  }

  async countCommits(): Promise<void> {
    const count = await this.metadata(COMMITS_NAME);
    this.commits = count === undefined ? 0 : Number(readUint64(count));
  }

  /** Throws if the store holds another chain. The next commit records what is new. */
  tieTo(wanted: ChainDescription): void {
    checkSameChain(this.options.folder, this.chain, wanted);
    if (Object.keys(wanted).some((field) => !(field in this.chain))) this.manifestIsCurrent = false;
    this.chain = { ...wanted, ...this.chain };
  }

  read(key: Uint8Array, subject: string): Promise<Uint8Array | undefined> {
    return this.reporting(async () => {
      const record = await this.options.index.get(key);
      return record && this.unseal(key, record, subject);
    });
  }

  readRange(range: KeyRange, subject: string): Promise<Entry[]> {
    return this.reporting(async () => {
      const entries = await this.options.index.entries(range);
      return entries.map(({ key, value }) => ({ key, value: this.unseal(key, value, subject) }));
    });
  }

  /** All of a range, `limit` entries at a time. */
  async *pages(range: KeyRange, subject: string): AsyncGenerator<Entry[]> {
    for (let { from } = range; ; ) {
      const entries = await this.readRange({ ...range, from }, subject);
      if (entries.length === 0) return;
      yield entries;
      from = keyAfter(entries[entries.length - 1].key);
    }
  }

  metadata(name: string): Promise<Uint8Array | undefined> {
    return this.read(metadataKey(name), `the ${name} record`);
  }

  async commit(batch: Batch): Promise<void> {
    await this.turns.run(() => this.reporting(() => this.apply(batch)));
    if (batch.changes.some(({ key }) => COPIED_KEYS.some((copied) => bytesEqual(key, copied)))) await this.witness();
  }

  /** Call it before removing a file that earlier commits point to. A failure shows as the disk's trouble. */
  witness(): Promise<void> {
    return this.witnessTurns.run(async () => {
      const { commits, chain } = this;
      const records: Record<string, string> = {};
      for (const name of COPIED_RECORDS) {
        const bytes = await this.metadata(name);
        if (bytes !== undefined) records[name] = new TextDecoder().decode(bytes);
      }
      await writeWitness(this.options.disk, { format: FORMAT_VERSION, chain, commits, records }).catch(() => undefined);
    });
  }

  async *verifyFiles(): AsyncGenerator<number> {
    try {
      yield* this.options.index.verifyFiles?.() ?? [];
    } catch (error) {
      await this.reporting(() => Promise.reject(error));
    }
  }

  async compact(): Promise<void> {
    await this.options.index.compact?.();
  }

  async close(): Promise<void> {
    await this.turns.idle();
    await this.witnessTurns.idle();
    await this.options.index.close();
  }

  private async apply(batch: Batch): Promise<void> {
    const { disk, index } = this.options;
    if (!this.manifestIsCurrent) {
      const { chain } = this;
      await writeManifest(disk, chain);
      this.manifestIsCurrent = chain === this.chain;
    }
    const count = new Batch().putMetadata(COMMITS_NAME, uint64Bytes(this.commits + 1));
    await disk.watch(index.write([...batch.changes, ...count.changes]));
    this.commits++;
  }

  private async reporting<Result>(operation: () => Promise<Result>): Promise<Result> {
    try {
      return await operation();
    } catch (error) {
      if (error instanceof DamagedIndexError) await this.options.onDamage(error);
      throw error;
    }
  }

  private unseal(key: Uint8Array, record: Uint8Array, subject: string): Uint8Array {
    const value = unsealRecord(key, record);
    if (value === undefined) throw new DamagedIndexError(this.options.folder, subject, "wrong checksum");
    return value;
  }
}
