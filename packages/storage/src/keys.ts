// The database's keys. Released data is read through these, so a table's byte and layout never change.
import { concatBytes, fromHex, type Hex, toHex } from "@cresset/crypto";
import type { KeyRange } from "./key-value.ts";

export const TABLES = {
  block: 1,
  payload: 2,
  unfinalized: 3,
  canonical: 4,
  /** Format 1 alone writes it. */
  plainState: 5,
  metadata: 6,
  unfiled: 7,
  filed: 8,
  filedRoot: 9,
  segment: 10,
  diff: 11,
  sidecar: 16,
  sidecarSlot: 17,
} as const;
export type Table = keyof typeof TABLES;

export const ALL = Number.POSITIVE_INFINITY;

export interface SlotAndRoot {
  readonly slot: number;
  readonly root: Hex;
}

/** Big-endian, so that keys sort by slot. A range may start or end outside the real slots. */
export function slotKey(table: Table, slot: number): Uint8Array {
  const key = new Uint8Array(9);
  key[0] = TABLES[table];
  new DataView(key.buffer).setBigUint64(1, BigInt(Math.max(0, Math.min(slot, Number.MAX_SAFE_INTEGER))));
  return key;
}

export function rootKey(table: Table, root: Hex): Uint8Array {
  return concatBytes([Uint8Array.of(TABLES[table]), fromHex(root, 32)]);
}

export function slotAndRootKey(table: Table, { slot, root }: SlotAndRoot): Uint8Array {
  return concatBytes([slotKey(table, slot), fromHex(root, 32)]);
}

export function metadataKey(name: string): Uint8Array {
  return concatBytes([Uint8Array.of(TABLES.metadata), Buffer.from(name)]);
}

export function slotInKey(key: Uint8Array): number {
  return Number(new DataView(key.buffer, key.byteOffset, key.byteLength).getBigUint64(1));
}

export function slotAndRootInKey(key: Uint8Array): SlotAndRoot {
  return { slot: slotInKey(key), root: toHex(key.subarray(9)) };
}

export function slotRange(table: Table, fromSlot = 0, toSlot: number = ALL, limit: number = ALL): KeyRange {
  return { from: slotKey(table, fromSlot), to: slotKey(table, toSlot), limit };
}

export function tableRange(table: Table): Pick<KeyRange, "from" | "to"> {
  return { from: Uint8Array.of(TABLES[table]), to: Uint8Array.of(TABLES[table] + 1) };
}

export function keyAfter(key: Uint8Array): Uint8Array {
  return concatBytes([key, Uint8Array.of(0)]);
}

export function isSameId(left: SlotAndRoot, right: SlotAndRoot): boolean {
  return left.slot === right.slot && left.root === right.root;
}

/** So that names sort by slot. */
export function slotInName(slot: number): string {
  return String(slot).padStart(10, "0");
}
