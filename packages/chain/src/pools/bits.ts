import { BitArray } from "@cresset/spec";

/** Whether `outer` has every bit of `inner`. Bitfields of different lengths cover nothing of each other. */
export function covers(outer: BitArray, inner: BitArray): boolean {
  if (outer.bitLen !== inner.bitLen) return false;
  const [has, needs] = [outer.uint8Array, inner.uint8Array];
  for (let at = 0; at < needs.length; at++) if ((needs[at] & ~has[at]) !== 0) return false;
  return true;
}

export function overlaps(left: BitArray, right: BitArray): boolean {
  return left.uint8Array.some((byte, index) => (byte & right.uint8Array[index]) !== 0);
}

/** End to end, in a new bitfield. */
export function joinBits(parts: readonly BitArray[]): BitArray {
  const joined = BitArray.fromBitLen(parts.reduce((length, part) => length + part.bitLen, 0));
  let offset = 0;
  for (const part of parts) {
    for (const position of part.getTrueBitIndexes()) joined.set(offset + position, true);
    offset += part.bitLen;
  }
  return joined;
}
