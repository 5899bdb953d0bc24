import type { Hex } from "@cresset/crypto";
import type { AppendFiles } from "../append-files.ts";
import { Batch } from "../batch.ts";
import { DamagedDataError } from "../errors.ts";
import type { Entry, KeyRange } from "../key-value.ts";
import { rootKey, type SlotAndRoot, slotAndRootInKey, slotRange } from "../keys.ts";
import {
  type BlockEntry,
  decodeBlockEntry,
  encodeBlockEntry,
  fileNameOf,
  firstSlotOf,
  HEADER_BYTES,
  isStorableIndex,
  recordHeader,
  SLOTS_PER_FILE,
  sidecarInRecord,
} from "./format.ts";

/** A column or a blob sidecar, as SSZ. Which of them it is follows from its block's slot. */
export interface StoredSidecar {
  readonly index: number;
  readonly bytes: Uint8Array;
}

/** The database that holds the index. Its reads check their checksums. */
export interface SidecarIndex {
  read(key: Uint8Array, subject: string): Promise<Uint8Array | undefined>;
  readRange(range: KeyRange, subject: string): Promise<Entry[]>;
  commit(batch: Batch): Promise<void>;
}

interface Put {
  readonly block: SlotAndRoot;
  readonly sidecars: readonly StoredSidecar[];
}

/** Puts that wait for their turn together, and share its syncs. */
interface Group {
  readonly puts: Put[];
  readonly written: Promise<void>;
  bytes: number;
}

/** A group is copied once on the main thread, at about 1 ms for each 2 MiB. */
const MAX_GROUP_BYTES = 16 * 1024 * 1024;
const BLOCKS_PER_PRUNING_STEP = 256;

/**
 * Columns and blob sidecars, in append-only files with an index in the database. A file is synced before the index
 * points into it, and removed after the index has let go of it, so a crash leaves at most bytes that nothing points to.
 */
export class SidecarStore {
  private lastChange: Promise<unknown> = Promise.resolve();
  private openGroup: Group | undefined;
  private isClosed = false;

  constructor(
    private readonly folder: string,
    private readonly files: AppendFiles,
    private readonly index: SidecarIndex,
  ) {}

  /** Adds to what a block has; an index that it has already is left as it is. Synced when it resolves. */
  async put(block: SlotAndRoot, sidecars: readonly StoredSidecar[]): Promise<void> {
    const odd = sidecars.find(({ index, bytes }) => !isStorableIndex(index) || bytes.length === 0);
    if (odd !== undefined) throw new RangeError(`sidecar ${odd.index} of ${odd.bytes.length} bytes cannot be stored`);
    if (sidecars.length === 0) return;
    if (this.openGroup === undefined || this.openGroup.bytes >= MAX_GROUP_BYTES) {
      const puts: Put[] = [];
      const written = this.inTurn(() => {
        if (this.openGroup?.puts === puts) this.openGroup = undefined;
        return this.write(puts);
      });
      this.openGroup = { puts, written, bytes: 0 };
    }
    this.openGroup.puts.push({ block, sidecars });
    this.openGroup.bytes += sidecars.reduce((sum, { bytes }) => sum + bytes.length, 0);
    return this.openGroup.written;
  }

  /** Nothing if the block has no sidecars here. */
  async slotOf(blockRoot: Hex): Promise<number | undefined> {
    return (await this.entry(blockRoot))?.slot;
  }

  /** Ascending. */
  async indices(blockRoot: Hex): Promise<number[]> {
    return [...((await this.entry(blockRoot))?.places.keys() ?? [])];
  }

  async get(blockRoot: Hex, index: number): Promise<Uint8Array | undefined> {
    return (await this.read(blockRoot, [index])).at(0)?.bytes;
  }

  /** Those of `indices` that are stored, in the order asked for. By default all, ascending. */
  async read(root: Hex, indices?: readonly number[]): Promise<StoredSidecar[]> {
    const entry = await this.entry(root);
    if (entry === undefined) return [];
    const wanted = (indices ?? [...entry.places.keys()]).flatMap((index) => {
      const place = entry.places.get(index);
      return place === undefined ? [] : [{ index, offset: place.offset, length: HEADER_BYTES + place.length }];
    });
    if (wanted.length === 0) return [];
    const name = fileNameOf(entry.slot);
    const records = await this.files.read(name, wanted);
    // Pruning may have taken the block meanwhile, which is no damage.
    if (records === undefined && (await this.entry(root)) === undefined) return [];
    return wanted.map(({ index }, position) => {
      const bytes = records && sidecarInRecord({ slot: entry.slot, root }, index, records[position]);
      if (bytes !== undefined) return { index, bytes };
      const problem = records === undefined ? "the file is missing" : "wrong checksum";
      throw new DamagedDataError(this.folder, `sidecar ${index} of block ${root} in the file ${name}`, problem);
    });
  }

  /** Drops the sidecars of all slots before `slot`, in short steps between which puts have their turn. */
  async pruneBefore(slot: number): Promise<void> {
    const range = slotRange("sidecarSlot", 0, slot, BLOCKS_PER_PRUNING_STEP);
    const expired = (await this.files.list()).filter((name) => (firstSlotOf(name) ?? slot) + SLOTS_PER_FILE <= slot);
    const step = async (): Promise<boolean> => {
      const entries = await this.index.readRange(range, "the index of sidecars");
      if (entries.length > 0) {
        const batch = new Batch();
        for (const { key } of entries) batch.deleteSidecarEntry(slotAndRootInKey(key));
        await this.index.commit(batch);
        return true;
      }
      const name = expired.pop();
      if (name !== undefined) await this.files.remove(name);
      return expired.length > 0;
    };
    let hasMore = true;
    while (hasMore && !this.isClosed) hasMore = await this.inTurn(step);
  }

  /** Waits for the puts that have been asked for. Pruning stops after its step. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.lastChange;
  }

  private inTurn<Result>(change: () => Promise<Result>): Promise<Result> {
    const done = this.lastChange.then(change);
    this.lastChange = done.catch(() => undefined);
    return done;
  }

  private async entry(root: Hex): Promise<BlockEntry | undefined> {
    const value = await this.index.read(rootKey("sidecar", root), `the list of sidecars of block ${root}`);
    return value && decodeBlockEntry(value);
  }

  private async write(puts: readonly Put[]): Promise<void> {
    const batch = new Batch();
    for (const name of new Set(puts.map(({ block }) => fileNameOf(block.slot)))) {
      const ofFile = puts.filter(({ block }) => fileNameOf(block.slot) === name);
      await this.append(name, ofFile, batch);
    }
    if (batch.changes.length > 0) await this.index.commit(batch);
  }

  /** Appends what is new among `puts`, and adds the entries that point to it to `batch`. */
  private async append(name: string, puts: readonly Put[], batch: Batch): Promise<void> {
    const entries = new Map<Hex, BlockEntry>();
    const added: { entry: BlockEntry; index: number; length: number }[] = [];
    const parts: Uint8Array[] = [];
    for (const { block, sidecars } of puts) {
      const entry = entries.get(block.root) ??
        (await this.entry(block.root)) ?? { slot: block.slot, places: new Map() };
      if (entry.slot !== block.slot) throw new RangeError(`block ${block.root} is of slot ${entry.slot}`);
      for (const { index, bytes } of sidecars) {
        if (entry.places.has(index)) continue;
        // Its offset is known once the file has taken it.
        entry.places.set(index, { offset: 0, length: bytes.length });
        entries.set(block.root, entry);
        added.push({ entry, index, length: bytes.length });
        parts.push(recordHeader(block, index, bytes), bytes);
      }
    }
    if (added.length === 0) return;
    let offset = await this.files.append(name, parts);
    for (const { entry, index, length } of added) {
      entry.places.set(index, { offset, length });
      offset += HEADER_BYTES + length;
    }
    for (const [root, entry] of entries) batch.putSidecarEntry({ slot: entry.slot, root }, encodeBlockEntry(entry));
  }
}
