import { crc32c } from "@node-rs/crc32";

const CHECKSUM_BYTES = 4;

/** The checksum covers the key too, so that a value which turns up under another key is noticed. */
export function checksumOf(key: Uint8Array, value: Uint8Array): number {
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
