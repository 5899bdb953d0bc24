import { type Hex, readUint64, uint64Bytes } from "@cresset/crypto";
import type { Batch } from "../batch.ts";
import { rootKey, type SlotAndRoot, slotInKey, slotKey, slotRange } from "../keys.ts";
import type { Records } from "../records.ts";
import { decodeEntry, encodeEntry, type HistoryEntry } from "./format.ts";

const SUBJECT = "the index of the history files";

export function putEntry(batch: Batch, entry: HistoryEntry): void {
  batch.put(slotKey("filed", entry.slot), encodeEntry(entry));
  batch.put(rootKey("filedRoot", entry.root), uint64Bytes(entry.slot));
}

/** Takes a block out of the canonical history, wherever it lies. */
export function deleteEntry(batch: Batch, block: SlotAndRoot): void {
  batch.deleteBlock(block).delete(slotKey("canonical", block.slot));
  batch.delete(slotKey("filed", block.slot)).delete(rootKey("filedRoot", block.root));
}

export function putGeneration(batch: Batch, segment: number, generation: number): void {
  batch.put(slotKey("segment", segment), uint64Bytes(generation));
}

/** Where the history files hold each block and payload. */
export class HistoryIndex {
  constructor(private readonly records: Records) {}

  async at(slot: number): Promise<HistoryEntry | undefined> {
    const value = await this.records.read(slotKey("filed", slot), SUBJECT);
    return value && decodeEntry(slot, value);
  }

  async of(root: Hex): Promise<HistoryEntry | undefined> {
    const slot = await this.records.read(rootKey("filedRoot", root), SUBJECT);
    const entry = slot && (await this.at(Number(readUint64(slot))));
    return entry?.root === root ? entry : undefined;
  }

  async between(fromSlot: number, toSlot: number, limit?: number): Promise<HistoryEntry[]> {
    const entries = await this.records.readRange(slotRange("filed", fromSlot, toSlot, limit), SUBJECT);
    return entries.map(({ key, value }) => decodeEntry(slotInKey(key), value));
  }

  /** Each by its first slot, with the generation of the file that takes its new records. */
  async segments(fromSlot?: number, toSlot?: number, limit?: number): Promise<[segment: number, generation: number][]> {
    const entries = await this.records.readRange(slotRange("segment", fromSlot, toSlot, limit), SUBJECT);
    return entries.map(({ key, value }) => [slotInKey(key), Number(readUint64(value))]);
  }
}
