// The database's keys. Released data is read through these, so a table's byte and layout never change.
import { concatBytes, fromHex, type Hex, toHex } from "@cresset/crypto";
import type { KeyRange } from "./key-value.ts";

export const TABLES = {
  block: 1,
  payload: 2,
  unfinalized: 3,
  canonical: 4,
  state: 5,
  metadata: 6,
  sidecar: 16,
  sidecarSlot: 17,
} as const;
export type Table = keyof typeof TABLES;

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

export function slotRange(table: Table, fromSlot: number, toSlot: number, limit: number): KeyRange {
  return { from: slotKey(table, fromSlot), to: slotKey(table, toSlot), limit };
}
