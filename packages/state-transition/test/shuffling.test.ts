import { createHash } from "node:crypto";
import { PRESETS } from "@cresset/spec";
import { InvalidTransition, Shuffling, shuffledIndices, shuffleList, unshuffleList } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { Random } from "../../../test-support/random-values.ts";

const hash = (...parts) => createHash("sha256").update(Buffer.concat(parts)).digest();

function computeShuffledIndex(start, count, seed, rounds) {
  let index = start;
  for (let round = 0; round < rounds; round++) {
    const pivot = Number(hash(seed, Uint8Array.of(round)).readBigUint64LE() % BigInt(count));
    const flip = (pivot + count - index) % count;
    const position = Math.max(index, flip);
    const source = hash(seed, Uint8Array.of(round, position >> 8, position >> 16, position >> 24, 0));
    if ((source[(position % 256) >> 3] >> (position % 8)) & 1) index = flip;
  }
  return index;
}

const COUNTS = [
  0,
  1,
  2,
  3,
  4,
  5,
  ...[8, 16, 32, 64, 128, 256, 512, 1024, 65_536].flatMap((power) => [power - 1, power, power + 1]),
];

describe.each([10, 90])("shuffling with %i rounds", (rounds) => {
  it.each(COUNTS)("follows compute_shuffled_index both ways for %i items", (count) => {
    const random = new Random(count + rounds);
    const seed = random.bytes(32);
    const items = Uint32Array.from({ length: count }, (_, index) => 3 * index + 1);
    const before = items.slice();
    const [unshuffled, shuffled, single] = [
      unshuffleList(items, seed, rounds),
      shuffleList(items, seed, rounds),
      shuffledIndices(count, seed, rounds),
    ];
    const sample =
      count <= 33 ? [...items.keys()] : [0, count - 1, ...Array.from({ length: 24 }, () => random.below(count))];
    for (const index of sample) {
      const expected = computeShuffledIndex(index, count, seed, rounds);
      expect([single(index), unshuffled[index], shuffled[expected]]).toEqual([expected, items[expected], items[index]]);
    }
    expect(unshuffled.findIndex((item, index) => item !== items[single(index)])).toBe(-1);
    for (const same of [items, shuffleList(unshuffled, seed, rounds), unshuffled.toSorted()]) {
      expect(Buffer.from(same.buffer).equals(Buffer.from(before.buffer))).toBe(true);
    }
  });
});

describe("an epoch's committees", () => {
  it.each([0, 1, 2, 7, 8, 63, 64, 129, 256])("hold each of %i validators once", (count) => {
    const active = Uint32Array.from({ length: count }, (_, index) => 2 * index);
    const shuffling = new Shuffling(PRESETS.minimal, 3, active, new Uint8Array(32));
    const members = [];
    for (let slot = 24; slot < 32; slot++) {
      for (let index = 0; index < shuffling.committeesPerSlot; index++)
        members.push(...shuffling.committee(slot, index));
    }
    expect(Uint32Array.from(members).sort()).toEqual(active);
    expect(() => shuffling.committee(24, shuffling.committeesPerSlot)).toThrow(InvalidTransition);
  });
});
