import { concatBytes, fromHex } from "@cresset/crypto";

export type RlpItem = Uint8Array | bigint | readonly RlpItem[];

const STRING_BASE = 0x80;
const LIST_BASE = 0xc0;
const MAX_SHORT_LENGTH = 55;

function bigEndian(value: bigint): Uint8Array {
  const digits = value === 0n ? "" : value.toString(16);
  return fromHex(digits.length % 2 === 0 ? digits : `0${digits}`);
}

function prefixed(base: number, body: Uint8Array): Uint8Array {
  if (body.length <= MAX_SHORT_LENGTH) return concatBytes([Uint8Array.of(base + body.length), body]);
  const length = bigEndian(BigInt(body.length));
  return concatBytes([Uint8Array.of(base + MAX_SHORT_LENGTH + length.length), length, body]);
}

export function encodeRlp(item: RlpItem): Uint8Array {
  if (typeof item === "bigint") return encodeRlp(bigEndian(item));
  if (!(item instanceof Uint8Array)) return prefixed(LIST_BASE, concatBytes(item.map(encodeRlp)));
  return item.length === 1 && item[0] < STRING_BASE ? item : prefixed(STRING_BASE, item);
}
