// SSZ's encoding and hashing, written plainly. It takes only the shape of a type from the library.
import { createHash } from "node:crypto";

const hash = (left, right) => createHash("sha256").update(left).update(right).digest();
const ZEROS = [Buffer.alloc(32)];
while (ZEROS.length < 64) ZEROS.push(hash(ZEROS.at(-1), ZEROS.at(-1)));

const littleEndian = (value, length) =>
  Buffer.from(
    BigInt(value)
      .toString(16)
      .padStart(2 * length, "0"),
    "hex",
  ).reverse();
const chunksOf = (bytes) =>
  Array.from({ length: Math.ceil(bytes.length / 32) }, (_, index) =>
    Buffer.concat([bytes.subarray(index * 32, index * 32 + 32)], 32),
  );
const isProgressive = (type) => type.constructor.name.startsWith("Progressive");
const partsOf = (type, value) =>
  type.fields
    ? Object.entries(type.fields).map(([name, field]) => [field, value[name]])
    : value.map((item) => [type.elementType, item]);

function packBits(bits) {
  const bytes = Buffer.alloc(Math.ceil(bits.length / 8));
  for (const [index, bit] of bits.entries()) bytes[index >> 3] |= Number(bit) << (index % 8);
  return bytes;
}

export function plainEncode(type, value) {
  if (type.isBasic) return littleEndian(value, type.byteLength);
  if (value instanceof Uint8Array) return Buffer.from(value);
  if ("bitLen" in value) return packBits([...value.toBoolArray(), ...(type.fixedSize === null ? [true] : [])]);
  const parts = partsOf(type, value).map(([part, item]) => ({
    isFixed: part.fixedSize !== null,
    bytes: plainEncode(part, item),
  }));
  let offset = parts.reduce((total, { isFixed, bytes }) => total + (isFixed ? bytes.length : 4), 0);
  const heads = parts.map(({ isFixed, bytes }) => {
    if (isFixed) return bytes;
    offset += bytes.length;
    return littleEndian(offset - bytes.length, 4);
  });
  return Buffer.concat([...heads, ...parts.filter(({ isFixed }) => !isFixed).map(({ bytes }) => bytes)]);
}

function merkleize(chunks, limit) {
  let [layer, depth] = [chunks, 0];
  for (; 2 ** depth < limit; depth++) {
    const below = layer;
    layer = Array.from({ length: Math.ceil(below.length / 2) }, (_, pair) =>
      hash(below[2 * pair], below[2 * pair + 1] ?? ZEROS[depth]),
    );
  }
  return layer[0] ?? ZEROS[depth];
}

function merkleizeProgressive(chunks, width = 1) {
  if (chunks.length === 0) return ZEROS[0];
  return hash(merkleize(chunks.slice(0, width), width), merkleizeProgressive(chunks.slice(width), width * 4));
}

/** The leaves of a value, and how many of them its type allows. */
function leavesOf(type, value) {
  if (value instanceof Uint8Array) return [chunksOf(value), type.limitBytes / 32];
  if ("bitLen" in value) return [chunksOf(packBits(value.toBoolArray())), type.limitBits / 256];
  if (type.elementType?.isBasic)
    return [chunksOf(plainEncode(type, value)), (type.limit * type.elementType.byteLength) / 32];
  return [partsOf(type, value).map(([part, item]) => plainRoot(part, item)), type.limit];
}

export function plainRoot(type, value) {
  if (type.isBasic) return littleEndian(value, 32);
  const [leaves, limit] = leavesOf(type, value);
  if (type.fields && isProgressive(type))
    return hash(merkleizeProgressive(leaves), chunksOf(packBits(leaves.map(() => true)))[0]);
  if (type.fields || type.fixedSize !== null) return merkleize(leaves, leaves.length);
  const root = isProgressive(type) ? merkleizeProgressive(leaves) : merkleize(leaves, limit);
  return hash(root, littleEndian(value.bitLen ?? value.length, 32));
}
