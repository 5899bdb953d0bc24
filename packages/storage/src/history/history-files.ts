import { concatBytes } from "@cresset/crypto";
import { SerialQueue } from "@cresset/spec";
import { Batch } from "../batch.ts";
import { Appender, type Disk, readExtent, replaceFile } from "../disk/disk.ts";
import { type SlotAndRoot, slotInName, slotKey } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { Records } from "../records.ts";
import type { DamageLog } from "../repair/damage-log.ts";
import {
  bytesInRecord,
  emptyEntry,
  encodeRecord,
  HEADER_BYTES,
  type HistoryEntry,
  type HistoryRecord,
  isRecordOf,
  type Part,
  SLOTS_PER_SEGMENT,
  segmentOf,
  segmentPath,
  withRecord,
} from "./format.ts";
import { deleteEntry, HistoryIndex, putEntry, putGeneration } from "./history-index.ts";

const PARTS = ["block", "payload"] as const;
const BLOCKS_PER_REWRITE_STEP = 16;

/** Gives the same records, in another form if it likes. */
export type Rewriter = (records: HistoryRecord[]) => Promise<HistoryRecord[]>;

/**
 * Finalized blocks and payloads, in append-only files with an index in the database. A file is synced before the index
 * points into it, and removed after the index has let go of it. Of two records for one slot, the later counts.
 */
export class HistoryFiles {
  readonly index: HistoryIndex;
  private readonly appender: Appender;
  private readonly turns = new SerialQueue();

  constructor(
    private readonly disk: Disk,
    private readonly records: Records,
    private readonly damage: DamageLog,
  ) {
    this.index = new HistoryIndex(records);
    this.appender = new Appender(disk);
  }

  /** Throws `DamagedDataError`. */
  async read(entry: HistoryEntry | undefined, part: Part): Promise<HistoryRecord | undefined> {
    const record = await this.checked(entry, part);
    return record && { ...record, bytes: bytesInRecord(record.bytes) };
  }

  /** The same without decompressing. Gives how much was read. */
  async check(entry: HistoryEntry, part: Part): Promise<number> {
    return (await this.checked(entry, part))?.bytes.length ?? 0;
  }

  /** Commits `batch` with the entries of the new records. A `void` one takes its block out of the canonical history. */
  write(records: readonly HistoryRecord[], batch: Batch = new Batch()): Promise<void> {
    return this.turns.run(async () => {
      const segments = new Set(records.map(({ slot }) => segmentOf(slot)));
      // The caller's own changes come last, so that it can put back what it has voided.
      const all = new Batch();
      for (const segment of segments) {
        const own = records.filter(({ slot }) => segmentOf(slot) === segment);
        await this.append(segment, own, all);
      }
      for (const change of batch.changes) all.changes.push(change);
      await this.records.commit(all);
      for (const { kind, root, form } of records) {
        if (kind === "void") this.damage.forgetBlock(root);
        else if (form !== "lost") this.damage.forget({ kind, root });
      }
    });
  }

  /** Drops the oldest blocks, and then the files that hold only slots before `slot`. */
  dropOldest(blocks: readonly SlotAndRoot[], slot: number, batch: Batch): Promise<void> {
    return this.turns.run(async () => {
      const expired = await this.index.segments(0, segmentOf(slot));
      for (const block of blocks) deleteEntry(batch, block);
      await this.records.commit(batch);
      for (const { root } of blocks) this.damage.forgetBlock(root);
      if (expired.length === 0) return;
      await this.records.witness();
      const rest = new Batch();
      for (const [segment] of expired) {
        await this.removeFiles(segment);
        rest.delete(slotKey("segment", segment));
      }
      await this.records.commit(rest);
    });
  }

  /** The bytes of a segment's file that nothing points to. */
  async waste(segment: number, generation: number): Promise<number> {
    const entries = await this.index.between(segment, segment + SLOTS_PER_SEGMENT);
    const places = entries.flatMap(({ block, payload }) => [block, payload]).filter(({ form }) => form !== "absent");
    const used = places.reduce((total, { length }) => total + HEADER_BYTES + length, 0);
    return ((await this.disk.size(segmentPath(segment, generation))) ?? 0) - used;
  }

  /** Replaces a segment's file by one with only its live records. Throws, with nothing changed, at any damage. */
  rewrite(segment: number, rewriter?: Rewriter): Promise<void> {
    return this.turns.run(async () => {
      const entries = await this.index.between(segment, segment + SLOTS_PER_SEGMENT);
      const generation = (await this.generationOf(segment)) + 1;
      const batch = new Batch();
      await replaceFile(this.disk, segmentPath(segment, generation), this.copy(entries, generation, batch, rewriter));
      putGeneration(batch, segment, generation);
      await this.records.commit(batch);
      await this.records.witness();
      await this.removeFiles(segment, segmentPath(segment, generation));
    });
  }

  idle(): Promise<void> {
    return this.turns.idle();
  }

  private async checked(entry: HistoryEntry | undefined, part: Part): Promise<HistoryRecord | undefined> {
    if (entry === undefined || entry[part].form === "absent") return undefined;
    const { slot, root, link } = entry;
    const { form, generation, offset, length } = entry[part];
    const path = segmentPath(slot, generation);
    const bytes = await readExtent(this.disk, path, offset, HEADER_BYTES + length);
    if (isRecordOf(root, part, bytes)) return { kind: part, form, slot, root, link, bytes };
    // It may have been pruned, moved or mended meanwhile, which is no damage.
    const now = await this.index.of(root);
    if (now?.[part].generation !== generation || now[part].offset !== offset) return this.checked(now, part);
    throw await this.damage.noteLoss({ kind: part, slot, root }, path, form === "lost" ? undefined : bytes);
  }

  private async generationOf(segment: number): Promise<number> {
    return (await this.index.segments(segment, segment + 1)).at(0)?.[1] ?? 0;
  }

  private async append(segment: number, records: readonly HistoryRecord[], batch: Batch): Promise<void> {
    const generation = await this.generationOf(segment);
    const encoded = records.map(encodeRecord);
    let offset = await this.appender.append(segmentPath(segment, generation), concatBytes(encoded));
    putGeneration(batch, segment, generation);
    const entries = new Map<number, HistoryEntry | undefined>();
    for (const [position, record] of records.entries()) {
      const { slot, root, kind, form } = record;
      const known = entries.has(slot) ? entries.get(slot) : await this.index.at(slot);
      const place = { form, generation, offset, length: encoded[position].length - HEADER_BYTES };
      const entry =
        kind === "void" ? undefined : withRecord(known?.root === root ? known : emptyEntry(record), record, place);
      if (entry === undefined) deleteEntry(batch, record);
      else putEntry(batch, entry);
      entries.set(slot, entry);
      offset += encoded[position].length;
    }
  }

  private async *copy(
    entries: readonly HistoryEntry[],
    generation: number,
    batch: Batch,
    rewriter: Rewriter | undefined,
  ): AsyncGenerator<Uint8Array> {
    let offset = 0;
    yield new Uint8Array(0);
    for (let first = 0; first < entries.length; first += BLOCKS_PER_REWRITE_STEP) {
      const step = entries.slice(first, first + BLOCKS_PER_REWRITE_STEP);
      const records: HistoryRecord[] = [];
      for (const entry of step) {
        for (const part of PARTS) records.push(...[await this.read(entry, part)].flatMap((record) => record ?? []));
      }
      const moved = new Map(step.map((entry) => [entry.slot, emptyEntry(entry)]));
      const parts = ((await rewriter?.(records)) ?? records).map((record) => {
        const bytes = encodeRecord(record);
        const place = { form: record.form, generation, offset, length: bytes.length - HEADER_BYTES };
        moved.set(record.slot, withRecord(moved.get(record.slot) ?? emptyEntry(record), record, place));
        offset += bytes.length;
        return bytes;
      });
      for (const entry of moved.values()) putEntry(batch, entry);
      yield concatBytes(parts);
    }
  }

  private async removeFiles(segment: number, kept?: string): Promise<void> {
    for (const name of await this.disk.list(FOLDERS.history)) {
      const path = `${FOLDERS.history}/${name}`;
      if (name.startsWith(`${slotInName(segment)}-`) && path !== kept) await this.disk.remove(path);
    }
  }
}
