// How sidecars lie in their files and in the index. docs/storage.md describes it; released data never changes.
import { bytesEqual, fromHex, toHex } from "@cresset/crypto";
import { crc32c } from "@node-rs/crc32";
import { type SlotAndRoot, slotInName } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { RecordFormat } from "../repair/scan-records.ts";

/** At 21 blobs a slot, a supernode's file has 190 MB. The 18 days that are kept make 4,096 files. */
export const SLOTS_PER_FILE = 32;

const FILE_NAME = /^(\d+)\.sidecars$/;
/** Lets a reader without the index find the next record after a torn one. */
const MARK = Buffer.from("SCAR");
export const HEADER_BYTES = 52;
const ENTRY_BYTES = 12;
const MAX_INDEX = 0xffff;

/** Where a sidecar's record starts, and how long the sidecar itself is. */
export interface Place {
  readonly offset: number;
  readonly length: number;
}

export interface BlockEntry {
  readonly slot: number;
  /** By the sidecar's index. */
  readonly places: Map<number, Place>;
}

export function sidecarPath(slot: number): string {
  return `${FOLDERS.sidecars}/${slotInName(slot - (slot % SLOTS_PER_FILE))}.sidecars`;
}

/** Nothing for a file that is not ours. */
export function firstSlotOf(fileName: string): number | undefined {
  const match = FILE_NAME.exec(fileName);
  return match === null ? undefined : Number(match[1]);
}

export function isStorableIndex(index: number): boolean {
  return Number.isInteger(index) && index >= 0 && index <= MAX_INDEX;
}

/** What precedes a sidecar in its file. It says all that the index does, so the index can be made from the files. */
export function recordHeader({ slot, root }: SlotAndRoot, index: number, bytes: Uint8Array): Uint8Array {
  const header = Buffer.alloc(HEADER_BYTES);
  header.set(MARK);
  header.writeUIntLE(slot, 4, 6);
  header.writeUInt16LE(index, 10);
  header.set(fromHex(root, 32), 12);
  header.writeUInt32LE(bytes.length, 44);
  header.writeUInt32LE(crc32c(bytes, crc32c(header.subarray(0, 48))), 48);
  return header;
}

/** The sidecar in a record, unless the record is damaged or another's. */
export function sidecarInRecord(block: SlotAndRoot, index: number, record: Uint8Array): Uint8Array | undefined {
  if (record.length <= HEADER_BYTES) return undefined;
  const bytes = record.subarray(HEADER_BYTES);
  return bytesEqual(record.subarray(0, HEADER_BYTES), recordHeader(block, index, bytes)) ? bytes : undefined;
}

function readHeader(header: Buffer): SlotAndRoot & { index: number; length: number } {
  const [slot, root] = [header.readUIntLE(4, 6), toHex(header.subarray(12, 44))];
  return { slot, root, index: header.readUInt16LE(10), length: header.readUInt32LE(44) };
}

export const SIDECAR_RECORDS: RecordFormat<SlotAndRoot & { index: number }> = {
  mark: MARK,
  headerBytes: HEADER_BYTES,
  readHeader,
  isWhole: (record) => sidecarInRecord(readHeader(record), readHeader(record).index, record) !== undefined,
};

export function encodeBlockEntry({ slot, places }: BlockEntry): Uint8Array {
  const value = Buffer.alloc(6 + places.size * ENTRY_BYTES);
  let position = value.writeUIntLE(slot, 0, 6);
  for (const [index, { offset, length }] of [...places].sort(([left], [right]) => left - right)) {
    position = value.writeUInt16LE(index, position);
    position = value.writeUIntLE(offset, position, 6);
    position = value.writeUInt32LE(length, position);
  }
  return value;
}

export function decodeBlockEntry(bytes: Uint8Array): BlockEntry {
  const value = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const places = new Map<number, Place>();
  for (let position = 6; position < value.length; position += ENTRY_BYTES) {
    const place = { offset: value.readUIntLE(position + 2, 6), length: value.readUInt32LE(position + 8) };
    places.set(value.readUInt16LE(position), place);
  }
  return { slot: value.readUIntLE(0, 6), places };
}
