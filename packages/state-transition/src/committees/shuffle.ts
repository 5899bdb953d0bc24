import * as native from "@chainsafe/swap-or-not-shuffle";

/** Puts at each position `i` the item from `compute_shuffled_index(i)`. Committees are slices of this. */
export function unshuffleList(items: Uint32Array, seed: Uint8Array, rounds: number): Uint32Array {
  return items.length < 2 ? items.slice() : native.unshuffleList(items, seed, rounds);
}

/** The inverse of `unshuffleList`. */
export function shuffleList(items: Uint32Array, seed: Uint8Array, rounds: number): Uint32Array {
  return items.length < 2 ? items.slice() : native.shuffleList(items, seed, rounds);
}

/** `compute_shuffled_index` for one seed, for when only a few positions are needed. */
export function shuffledIndices(count: number, seed: Uint8Array, rounds: number): (index: number) => number {
  if (count < 2) return (index) => index;
  const shuffler = new native.ComputeShuffledIndex(seed, count, rounds);
  return (index) => shuffler.get(index);
}
