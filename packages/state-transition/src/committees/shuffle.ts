// Whole lists go through shuffle.wat, since the library's list shuffle alone would take most of an epoch's time.
import { readFileSync } from "node:fs";
import { ComputeShuffledIndex } from "@chainsafe/swap-or-not-shuffle";
import { packageFile, readUint64, sha256 } from "@cresset/crypto";

interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  drawBits(round: number, firstBucket: number, lastBucket: number): void;
  swapMirrored(list: number, low: number, high: number): void;
}

/** Node's types do not describe this global. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { readonly exports: Kernel };
};

/** Addresses in the kernel's memory. */
const INITIAL_WORDS = 256;
const SCHEDULE = 512;
const BITS = 2048;
const MEMORY_PAGE_BYTES = 65_536;
const LANES = 4;
const BUCKET_SHIFT = 8;
/** The seed, a byte for the round and four for the bucket. */
const MESSAGE_BITS = 37 * 8;

let loaded: Kernel | undefined;

function firstPrimes(count: number): number[] {
  const primes: number[] = [];
  for (let candidate = 2; primes.length < count; candidate++) {
    if (primes.every((prime) => candidate % prime !== 0)) primes.push(candidate);
  }
  return primes;
}

function loadKernel(): Kernel {
  const module = new WebAssembly.Module(readFileSync(packageFile("dist/shuffle.wasm")));
  const kernel = new WebAssembly.Instance(module).exports;
  // SHA-256's constants are the first 32 bits of the fractions of the primes' cube roots and square roots.
  const fraction = (root: number): number => Math.floor((root % 1) * 2 ** 32);
  new Uint32Array(kernel.memory.buffer).set(firstPrimes(64).map(Math.cbrt).map(fraction));
  new Uint32Array(kernel.memory.buffer, INITIAL_WORDS).set(firstPrimes(8).map(Math.sqrt).map(fraction));
  return kernel;
}

/** All of a shuffle's messages have the same words, but for the one that `drawBits` sets. */
function writeMessage(memory: ArrayBuffer, seed: Uint8Array): void {
  const block = new DataView(new ArrayBuffer(64));
  new Uint8Array(block.buffer).set(seed);
  block.setUint8(MESSAGE_BITS / 8, 0x80);
  block.setUint32(60, MESSAGE_BITS);
  const schedule = new Uint32Array(memory, SCHEDULE);
  for (let word = 0; word < 16; word++) schedule.fill(block.getUint32(4 * word), word * LANES, (word + 1) * LANES);
}

function applyRounds(items: Uint32Array, seed: Uint8Array, rounds: readonly number[]): Uint32Array {
  if (items.length < 2) return items.slice();
  loaded ??= loadKernel();
  const { memory, drawBits, swapMirrored } = loaded;
  const address = BITS + ((items.length >>> BUCKET_SHIFT) + LANES) * 32;
  const missing = address + items.byteLength - memory.buffer.byteLength;
  if (missing > 0) memory.grow(Math.ceil(missing / MEMORY_PAGE_BYTES));
  const list = new Uint32Array(memory.buffer, address, items.length);
  list.set(items);
  writeMessage(memory.buffer, seed);

  for (const round of rounds) {
    const pivot = Number(readUint64(sha256(seed, Uint8Array.of(round))) % BigInt(items.length));
    // A round pairs positions within each side of the pivot, and only the upper half of a side needs bits.
    for (const [low, high] of [
      [0, pivot],
      [pivot + 1, items.length - 1],
    ]) {
      drawBits(round, (low + high) >>> (BUCKET_SHIFT + 1), high >>> BUCKET_SHIFT);
      swapMirrored(address, low, high);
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

/** `compute_shuffled_index` for one seed, for when only a few positions are needed. */
export function shuffledIndices(count: number, seed: Uint8Array, rounds: number): (index: number) => number {
  if (count < 2) return (index) => index;
  const shuffler = new ComputeShuffledIndex(seed, count, rounds);
  return (index) => shuffler.get(index);
}
