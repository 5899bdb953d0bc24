// Seeded values of any SSZ type, with the uint64s that doubles get wrong among them.
import { BitArray, BitVectorType, BooleanType, ByteVectorType, UintBigintType, UintNumberType } from "@chainsafe/ssz";

export const AWKWARD_UINT64S = [
  0n,
  2n ** 32n - 1n,
  2n ** 32n,
  2n ** 53n - 1n,
  2n ** 53n + 1n,
  2n ** 64n - 2n,
  2n ** 64n - 1n,
];

export class Random {
  constructor(private state: number) {}

  word() {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  }

  below(limit: number) {
    return this.word() % limit;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }

  bytes(length: number) {
    return Uint8Array.from({ length }, () => this.word());
  }

  uint64() {
    return this.below(4) === 0 ? this.pick(AWKWARD_UINT64S) : (BigInt(this.word()) << 32n) | BigInt(this.word());
  }
}

/** `uint64` gives every such field its value; lists get `listLength` elements, or as many as they may hold. */
export function randomValue(type, random: Random, { uint64 = () => random.uint64(), listLength = 2 } = {}) {
  const inner = (part) => randomValue(part, random, { uint64, listLength });
  const bits = (length) => BitArray.fromBoolArray(Array.from({ length }, () => random.below(2) === 1));
  if (type instanceof UintBigintType) return uint64();
  if (type instanceof UintNumberType) return random.below(256);
  if (type instanceof BooleanType) return random.below(2) === 1;
  if (type instanceof ByteVectorType) return random.bytes(type.lengthBytes);
  if (type instanceof BitVectorType) return bits(type.lengthBits);
  if (type.fields) return Object.fromEntries(Object.entries(type.fields).map(([name, field]) => [name, inner(field)]));
  if (type.elementType) {
    const length = type.fixedSize === null ? Math.min(listLength, type.limit) : type.length;
    return Array.from({ length }, () => inner(type.elementType));
  }
  return type.defaultValue() instanceof BitArray ? bits(random.below(20)) : random.bytes(random.below(20));
}
