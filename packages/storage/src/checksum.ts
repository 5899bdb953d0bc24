import { setImmediate as nextTurn } from "node:timers/promises";
import { crc32c } from "@node-rs/crc32";

const CHECKSUM_BYTES = 4;
/** About 1.5 ms of the main thread at a time. */
const SLICE_BYTES = 4 * 1024 * 1024;

/** The checksum covers the key too, so that a value which turns up under another key is noticed. */
function checksumOf(key: Uint8Array, value: Uint8Array): number {
  return value.length === 0 ? crc32c(key) : crc32c(value, crc32c(key));
}

export function sealRecord(key: Uint8Array, value: Uint8Array): Uint8Array {
  const record = new Uint8Array(value.length + CHECKSUM_BYTES);
  record.set(value);
  new DataView(record.buffer).setUint32(value.length, checksumOf(key, value), true);
  return record;
}

/** The value in a record, unless its checksum is wrong. */
export function unsealRecord(key: Uint8Array, record: Uint8Array): Uint8Array | undefined {
  const length = record.length - CHECKSUM_BYTES;
  if (length < 0) return undefined;
  const value = new Uint8Array(record.buffer, record.byteOffset, length);
  const stored = new DataView(record.buffer, record.byteOffset).getUint32(length, true);
  return stored === checksumOf(key, value) ? value : undefined;
}

/** The CRC-32C of something as large as a state, with other work let in between its slices. */
export async function checksumInSlices(bytes: Uint8Array): Promise<number> {
  let checksum = 0;
  for (let offset = 0; offset < bytes.length; offset += SLICE_BYTES) {
    if (offset > 0) await nextTurn();
    checksum = crc32c(bytes.subarray(offset, offset + SLICE_BYTES), checksum);
  }
  return checksum;
}
