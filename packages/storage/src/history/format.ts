// How finalized blocks and payloads lie in their files and in the index. docs/storage.md describes it.
import { bytesEqual, concatBytes, fromHex, type Hex, toHex } from "@cresset/crypto";
import { compressBlock, decompressBlock } from "@cresset/spec";
import { crc32c } from "@node-rs/crc32";
import { type SlotAndRoot, slotInName } from "../keys.ts";
import { FOLDERS } from "../layout.ts";
import type { RecordFormat } from "../repair/scan-records.ts";

/** On mainnet 3.4 hours: about 8 MB without transactions, and 100 MB with them. */
export const SLOTS_PER_SEGMENT = 1024;
export const HEADER_BYTES = 60;
export const LINK_BYTES = 4;

const MARK = Buffer.from("HIST");
const FILE_NAME = /^(\d+)-(\d+)\.blocks$/;
const PLACE_BYTES = 15;
/** Far above the 10 MiB that peers may send. */
const MAX_MESSAGE_BYTES = 1024 * 1024 * 1024;

/** `void` takes back an earlier record of its slot. */
const KINDS = ["block", "payload", "void"] as const;
/** `slim` lacks its transactions, which `heavy` has and `plain` never had. `lost` ought to be here, and is not. */
const FORMS = ["absent", "plain", "heavy", "slim", "lost"] as const;

export type Part = "block" | "payload";
export type Form = (typeof FORMS)[number];

export interface HistoryRecord extends SlotAndRoot {
  readonly kind: (typeof KINDS)[number];
  readonly form: Form;
  /** The start of a block's parent root, by which a hole in the history shows without reading it. */
  readonly link: Uint8Array;
  readonly bytes: Uint8Array;
}

export interface Place {
  readonly form: Form;
  /** Counts how often its segment has been rewritten. */
  readonly generation: number;
  readonly offset: number;
  /** Without the header. */
  readonly length: number;
}

export interface HistoryEntry extends SlotAndRoot, Record<Part, Place> {
  readonly link: Uint8Array;
}

export const NOWHERE: Place = { form: "absent", generation: 0, offset: 0, length: 0 };

export function emptyEntry({ slot, root }: SlotAndRoot): HistoryEntry {
  return { slot, root, link: new Uint8Array(LINK_BYTES), block: NOWHERE, payload: NOWHERE };
}

export function withRecord(
  entry: HistoryEntry,
  { kind, link }: Omit<HistoryRecord, "bytes">,
  place: Place,
): HistoryEntry {
  return kind === "block" ? { ...entry, link, block: place } : { ...entry, payload: place };
}

export function segmentOf(slot: number): number {
  return slot - (slot % SLOTS_PER_SEGMENT);
}

export function segmentPath(slot: number, generation: number): string {
  return `${FOLDERS.history}/${slotInName(segmentOf(slot))}-${generation}.blocks`;
}

/** Nothing for a file that is not ours. */
export function segmentInName(name: string): { segment: number; generation: number } | undefined {
  const match = FILE_NAME.exec(name);
  return match === null ? undefined : { segment: Number(match[1]), generation: Number(match[2]) };
}

export function encodeRecord({ kind, form, slot, root, link, bytes }: HistoryRecord): Uint8Array {
  const body = compressBlock(bytes);
  const header = Buffer.alloc(HEADER_BYTES);
  header.set(MARK);
  header[4] = KINDS.indexOf(kind);
  header[5] = FORMS.indexOf(form);
  header.writeUIntLE(slot, 6, 6);
  header.set(fromHex(root, 32), 12);
  header.set(link.subarray(0, LINK_BYTES), 44);
  header.writeUInt32LE(body.length, 48);
  header.writeUInt32LE(crc32c(body), 52);
  header.writeUInt32LE(crc32c(header.subarray(0, 56)), 56);
  return concatBytes([header, body]);
}

export const HISTORY_RECORDS: RecordFormat<Omit<HistoryRecord, "bytes">> = {
  mark: MARK,
  headerBytes: HEADER_BYTES,
  readHeader(header) {
    if (header.length < HEADER_BYTES || crc32c(header.subarray(0, 56)) !== header.readUInt32LE(56)) return undefined;
    const [slot, root] = [header.readUIntLE(6, 6), toHex(header.subarray(12, 44))];
    const link = Uint8Array.from(header.subarray(44, 48));
    return { kind: KINDS[header[4]], form: FORMS[header[5]], slot, root, link, length: header.readUInt32LE(48) };
  },
  isWhole: (record) => crc32c(record.subarray(HEADER_BYTES)) === record.readUInt32LE(52),
};

/** Whether these bytes are the record that was asked for, and undamaged. */
export function isRecordOf(root: Hex, part: Part, record: Buffer): boolean {
  const header = HISTORY_RECORDS.readHeader(record);
  return header?.root === root && header.kind === part && header.form !== "lost" && HISTORY_RECORDS.isWhole(record);
}

export function bytesInRecord(record: Uint8Array): Uint8Array {
  return decompressBlock(record.subarray(HEADER_BYTES), MAX_MESSAGE_BYTES);
}

export function isChildOf({ link }: Pick<HistoryEntry, "link">, parentRoot: Hex): boolean {
  return bytesEqual(link.subarray(0, LINK_BYTES), fromHex(parentRoot).subarray(0, LINK_BYTES));
}

export function encodeEntry({ root, link, block, payload }: HistoryEntry): Uint8Array {
  const places = (payload.form === "absent" ? [block] : [block, payload]).map((place) => {
    const bytes = Buffer.alloc(PLACE_BYTES);
    bytes[0] = FORMS.indexOf(place.form);
    bytes.writeUInt32LE(place.generation, 1);
    bytes.writeUIntLE(place.offset, 5, 6);
    bytes.writeUInt32LE(place.length, 11);
    return bytes;
  });
  return concatBytes([fromHex(root, 32), link.subarray(0, LINK_BYTES), ...places]);
}

export function decodeEntry(slot: number, bytes: Uint8Array): HistoryEntry {
  const value = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const placeAt = (at: number): Place => ({
    form: FORMS[value[at]],
    generation: value.readUInt32LE(at + 1),
    offset: value.readUIntLE(at + 5, 6),
    length: value.readUInt32LE(at + 11),
  });
  const payload = value.length > 36 + PLACE_BYTES ? placeAt(36 + PLACE_BYTES) : NOWHERE;
  return { slot, root: toHex(value.subarray(0, 32)), link: value.subarray(32, 36), block: placeAt(36), payload };
}
