import { concatBytes, type Hex } from "@cresset/crypto";
import { SerialQueue } from "@cresset/spec";
import { Batch } from "../batch.ts";
import { Appender, type Disk } from "../disk/disk.ts";
import { rootKey, type SlotAndRoot, slotAndRootInKey, slotRange } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { Records } from "../records.ts";
import type { DamageLog } from "../repair/damage-log.ts";
import {
  type BlockEntry,
  decodeBlockEntry,
  encodeBlockEntry,
  firstSlotOf,
  HEADER_BYTES,
  isStorableIndex,
  recordHeader,
  SLOTS_PER_FILE,
  sidecarInRecord,
  sidecarPath,
} from "./format.ts";

/** A column or a blob sidecar, as SSZ. Which of them it is follows from its block's slot. */
export interface StoredSidecar {
  readonly index: number;
  readonly bytes: Uint8Array;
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
  private readonly turns = new SerialQueue();
  private readonly appender: Appender;
  private openGroup: Group | undefined;
  private isClosed = false;

  constructor(
    private readonly disk: Disk,
    private readonly index: Records,
    private readonly damage: DamageLog,
  ) {
    this.appender = new Appender(disk);
  }

  /** Adds to what a block has; an index that it has already is left as it is, unless it is damaged. Synced when it resolves. */
  async put(block: SlotAndRoot, sidecars: readonly StoredSidecar[]): Promise<void> {
    const odd = sidecars.find(({ index, bytes }) => !isStorableIndex(index) || bytes.length === 0);
    if (odd !== undefined) throw new RangeError(`sidecar ${odd.index} of ${odd.bytes.length} bytes cannot be stored`);
    if (sidecars.length === 0) return;
    if (this.openGroup === undefined || this.openGroup.bytes >= MAX_GROUP_BYTES) {
      const puts: Put[] = [];
      const written = this.turns.run(() => {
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

  async sizes(blockRoot: Hex): Promise<number[]> {
    return [...((await this.entry(blockRoot))?.places.values() ?? [])].map(({ length }) => length);
  }

  async get(blockRoot: Hex, index: number): Promise<Uint8Array | undefined> {
    return (await this.read(blockRoot, [index])).at(0)?.bytes;
  }

  /** Those of `indices` that are stored, in the order asked for; by default all. Throws `DamagedDataError`. */
  async read(root: Hex, indices?: readonly number[]): Promise<StoredSidecar[]> {
    const entry = await this.entry(root);
    if (entry === undefined) return [];
    const wanted = (indices ?? [...entry.places.keys()]).flatMap((index) => {
      const place = entry.places.get(index);
      return place === undefined ? [] : [{ index, offset: place.offset, length: HEADER_BYTES + place.length }];
    });
    if (wanted.length === 0) return [];
    const path = sidecarPath(entry.slot);
    const records = await this.disk.read(path, wanted);
    const block = { slot: entry.slot, root };
    const found = wanted.map(({ index }, position) => records && sidecarInRecord(block, index, records[position]));
    if (found.every((bytes) => bytes !== undefined))
      return found.map((bytes, at) => ({ index: wanted[at].index, bytes }));
    // Pruning or a repair may have overtaken the read, which is no damage.
    const now = await this.entry(root);
    if (wanted.some(({ index, offset }) => now?.places.get(index)?.offset !== offset)) return this.read(root, indices);
    const errors: Error[] = [];
    for (const [position, { index }] of wanted.entries()) {
      if (found[position] !== undefined) continue;
      errors.push(await this.damage.noteLoss({ kind: "sidecar", ...block, index }, path, records?.[position]));
    }
    throw errors[0];
  }

  /** The blocks that have sidecars, by slot. */
  async blocks(fromSlot?: number, toSlot?: number, limit?: number, reverse?: boolean): Promise<SlotAndRoot[]> {
    const range = { ...slotRange("sidecarSlot", fromSlot, toSlot, limit), reverse };
    return (await this.index.readRange(range, "the index of sidecars")).map(({ key }) => slotAndRootInKey(key));
  }

  /** Gives up a damaged sidecar that nobody will ask us for. */
  forget(root: Hex, index: number): Promise<void> {
    return this.turns.run(async () => {
      const entry = await this.entry(root);
      if (entry?.places.delete(index)) {
        await this.index.commit(new Batch().putSidecarEntry({ slot: entry.slot, root }, encodeBlockEntry(entry)));
      }
      this.damage.forget({ kind: "sidecar", root, index });
    });
  }

  /** Drops the sidecars of all slots before `slot`, in short steps between which puts have their turn. */
  async pruneBefore(slot: number): Promise<void> {
    const names = await this.disk.list(FOLDERS.sidecars);
    const expired = names.filter((name) => (firstSlotOf(name) ?? slot) + SLOTS_PER_FILE <= slot);
    let isWitnessed = false;
    const step = async (): Promise<boolean> => {
      const blocks = await this.blocks(0, slot, BLOCKS_PER_PRUNING_STEP);
      if (blocks.length > 0) {
        await this.index.commit(blocks.reduce((batch, block) => batch.deleteSidecarEntry(block), new Batch()));
        isWitnessed = false;
        return true;
      }
      const name = expired.pop();
      if (name === undefined) return false;
      if (!isWitnessed) await this.index.witness();
      isWitnessed = true;
      await this.disk.remove(`${FOLDERS.sidecars}/${name}`);
      return expired.length > 0;
    };
    let hasMore = true;
    while (hasMore && !this.isClosed) hasMore = await this.turns.run(step);
  }

  /** Waits for the puts that have been asked for. Pruning stops after its step. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.turns.idle();
  }

  private async entry(root: Hex): Promise<BlockEntry | undefined> {
    const value = await this.index.read(rootKey("sidecar", root), `the list of sidecars of block ${root}`);
    return value && decodeBlockEntry(value);
  }

  private async write(puts: readonly Put[]): Promise<void> {
    const batch = new Batch();
    for (const name of new Set(puts.map(({ block }) => sidecarPath(block.slot)))) {
      const ofFile = puts.filter(({ block }) => sidecarPath(block.slot) === name);
      await this.append(name, ofFile, batch);
    }
    if (batch.changes.length > 0) await this.index.commit(batch);
    for (const { block, sidecars } of this.damage.lossCount > 0 ? puts : []) {
      for (const { index } of sidecars) this.damage.forget({ kind: "sidecar", root: block.root, index });
    }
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
        if (entry.places.has(index) && !this.damage.isLost({ kind: "sidecar", root: block.root, index })) continue;
        // Its offset is known once the file has taken it.
        entry.places.set(index, { offset: 0, length: bytes.length });
        entries.set(block.root, entry);
        added.push({ entry, index, length: bytes.length });
        parts.push(recordHeader(block, index, bytes), bytes);
      }
    }
    if (added.length === 0) return;
    let offset = await this.appender.append(name, concatBytes(parts));
    for (const { entry, index, length } of added) {
      entry.places.set(index, { offset, length });
      offset += HEADER_BYTES + length;
    }
    for (const [root, entry] of entries) batch.putSidecarEntry({ slot: entry.slot, root }, encodeBlockEntry(entry));
  }
}
