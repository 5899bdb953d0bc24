// The swap-or-not shuffle, on shuffle.wat. The library's list shuffle alone would take an epoch's whole time.
import { DIGEST_BYTES, FREE_MEMORY, hashCounters, kernelFor, LANES } from "./kernel.ts";

const BUCKET_SHIFT = 8;
/** A byte for the round and four for the bucket. */
const SUFFIX_BYTES = 5;
/** Drawing a proposer takes about 64 positions on mainnet. */
const POSITIONS_PER_WALK = 8;

function pivotsOf(count: number, seed: Uint8Array, rounds: number): number[] {
  const digests = new DataView(hashCounters(seed, 1, 0, rounds).buffer);
  const modulus = BigInt(count);
  return Array.from({ length: rounds }, (_, round) =>
    Number(digests.getBigUint64(round * DIGEST_BYTES, true) % modulus),
  );
}

function applyRounds(items: Uint32Array, seed: Uint8Array, rounds: readonly number[]): Uint32Array {
  if (items.length < 2) return items.slice();
  const pivots = pivotsOf(items.length, seed, rounds.length);
  const bitsBytes = ((items.length >>> BUCKET_SHIFT) + LANES) * DIGEST_BYTES;
  const { memory, drawBits, swapMirrored } = kernelFor(seed, SUFFIX_BYTES, bitsBytes + items.byteLength);
  const list = new Uint32Array(memory.buffer, FREE_MEMORY + bitsBytes, items.length);
  list.set(items);
  for (const round of rounds) {
    // A round pairs positions within each side of the pivot, and only the upper half of a side needs bits.
    for (const [low, high] of [
      [0, pivots[round]],
      [pivots[round] + 1, items.length - 1],
    ]) {
      drawBits(round, (low + high) >>> (BUCKET_SHIFT + 1), high >>> BUCKET_SHIFT);
      swapMirrored(list.byteOffset, low, high);
    }
  }
  return list.slice();
}

/** Puts at each position `i` the item from `compute_shuffled_index(i)`. Committees are slices of this. */
export function unshuffleList(items: Uint32Array, seed: Uint8Array, rounds: number): Uint32Array {
  return applyRounds(items, seed, [...Array(rounds).keys()].reverse());
}

/** The inverse of `unshuffleList`. */
export function shuffleList(items: Uint32Array, seed: Uint8Array, rounds: number): Uint32Array {
  return applyRounds(items, seed, [...Array(rounds).keys()]);
}

/** Takes `positions` through all rounds, side by side and in place. */
function walk(positions: Uint32Array, count: number, seed: Uint8Array, pivots: readonly number[]): void {
  const { memory, hashEach } = kernelFor(seed, SUFFIX_BYTES, positions.length * (4 + DIGEST_BYTES));
  const suffixes = new Uint32Array(memory.buffer, FREE_MEMORY, positions.length);
  const target = FREE_MEMORY + suffixes.byteLength;
  const digests = new Uint8Array(memory.buffer, target);
  const flip = (pivot: number, position: number): number => pivot - position + (position > pivot ? count : 0);
  for (let round = 0; round < pivots.length; round++) {
    for (let at = 0; at < positions.length; at++) {
      suffixes[at] = round | ((Math.max(positions[at], flip(pivots[round], positions[at])) >>> BUCKET_SHIFT) << 8);
    }
    hashEach(FREE_MEMORY, target, positions.length);
    for (let at = 0; at < positions.length; at++) {
      const other = flip(pivots[round], positions[at]);
      const bit = Math.max(positions[at], other) & 0xff;
      if ((digests[at * DIGEST_BYTES + (bit >>> 3)] >>> (bit & 7)) & 1) positions[at] = other;
    }
  }
}

/** `compute_shuffled_index` for one seed, for when only a few neighbouring positions are needed. */
export function shuffledIndices(count: number, seed: Uint8Array, rounds: number): (index: number) => number {
  if (count < 2) return (index) => index;
  const pivots = pivotsOf(count, seed, rounds);
  const positions = new Uint32Array(POSITIONS_PER_WALK);
  let first = Number.NEGATIVE_INFINITY;
  return (index) => {
    if (index < first || index >= first + positions.length) {
      first = index;
      for (let at = 0; at < positions.length; at++) positions[at] = (first + at) % count;
      walk(positions, count, seed, pivots);
    }
    return positions[index - first];
  };
}
