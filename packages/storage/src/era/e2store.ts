// The records of an era file, as eth-clients/e2store-format-specs defines them: two bytes of type, six of length.
import { concatBytes } from "@cresset/crypto";

export const HEADER_BYTES = 8;

/** As their two bytes read from left to right. */
export const TYPES = {
  version: 0x6532,
  block: 0x0100,
  state: 0x0200,
  slotIndex: 0x6932,
  /** Our own, from the range that is left to applications: a Gloas `SignedExecutionPayloadEnvelope`. */
  envelope: 0xc501,
} as const;

export function recordOf(type: number, parts: readonly Uint8Array[]): Uint8Array {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt16BE(type);
  header.writeUIntLE(
    parts.reduce((total, part) => total + part.length, 0),
    2,
    6,
  );
  return concatBytes([header, ...parts]);
}

/** `places` are offsets in the file, absent for an empty slot, and `position` is where the record will begin. */
export function slotIndexOf(firstSlot: number, places: readonly (number | undefined)[], position: number): Uint8Array {
  const numbers = [firstSlot, ...places.map((place) => (place === undefined ? 0 : place - position)), places.length];
  const data = Buffer.alloc(8 * numbers.length);
  for (const [at, number] of numbers.entries()) data.writeBigInt64LE(BigInt(number), 8 * at);
  return recordOf(TYPES.slotIndex, [data]);
}

/** Nothing unless it is an index of `count` slots. */
export function readSlotIndex(
  data: Buffer,
  count: number,
  position: number,
): { firstSlot: number; places: (number | undefined)[] } | undefined {
  const numberAt = (at: number): number => Number(data.readBigInt64LE(8 * at));
  if (data.length !== 8 * (count + 2) || numberAt(count + 1) !== count) return undefined;
  const offsets = Array.from({ length: count }, (_, at) => numberAt(at + 1));
  return { firstSlot: numberAt(0), places: offsets.map((offset) => (offset === 0 ? undefined : position + offset)) };
}
