// shuffle.wat, and its memory. It hashes a seed with short suffixes twenty times faster than one call for each would.
import { readFileSync } from "node:fs";
import { packageFile } from "@cresset/crypto";

interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  hashEach(suffixes: number, target: number, count: number): void;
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
const MASKS = 1664;
export const FREE_MEMORY = 2048;

export const LANES = 4;
export const DIGEST_BYTES = 32;
const SEED_BYTES = 32;
const MEMORY_PAGE_BYTES = 65_536;

let loaded: Kernel | undefined;

function firstPrimes(count: number): number[] {
  const primes: number[] = [];
  for (let candidate = 2; primes.length < count; candidate++) {
    if (primes.every((prime) => candidate % prime !== 0)) primes.push(candidate);
  }
  return primes;
}

function load(): Kernel {
  const module = new WebAssembly.Module(readFileSync(packageFile("dist/shuffle.wasm")));
  const kernel = new WebAssembly.Instance(module).exports;
  const { buffer } = kernel.memory;
  // SHA-256's constants are the first 32 bits of the fractions of the primes' cube roots and square roots.
  const fraction = (root: number): number => Math.floor((root % 1) * 2 ** 32);
  new Uint32Array(buffer).set(firstPrimes(64).map(Math.cbrt).map(fraction));
  new Uint32Array(buffer, INITIAL_WORDS).set(firstPrimes(8).map(Math.sqrt).map(fraction));
  new Int32Array(buffer, MASKS).set(Array.from({ length: 16 * LANES }, (_, at) => -(((at >> 2) >> (at % LANES)) & 1)));
  return kernel;
}

/**
 * Makes the kernel hash `seed` and `suffixBytes` more, of which the first four vary and the rest are zero. It has
 * `room` bytes from `FREE_MEMORY` on. Both hold until the next call.
 */
export function kernelFor(seed: Uint8Array, suffixBytes: number, room: number): Kernel {
  loaded ??= load();
  const { memory } = loaded;
  const missing = FREE_MEMORY + room - memory.buffer.byteLength;
  if (missing > 0) memory.grow(Math.ceil(missing / MEMORY_PAGE_BYTES));
  const block = Buffer.alloc(64);
  block.set(seed);
  block[SEED_BYTES + suffixBytes] = 0x80;
  block.writeUInt32BE(8 * (SEED_BYTES + suffixBytes), 60);
  const schedule = new Uint32Array(memory.buffer, SCHEDULE, 16 * LANES);
  for (let at = 0; at < schedule.length; at++) schedule[at] = block.readUInt32BE(at - (at % LANES));
  return loaded;
}

/** The digests, end to end, of `seed` with each of `count` numbers from `first` on, as `width` little-endian bytes. */
export function hashCounters(seed: Uint8Array, width: 1 | 8, first: number, count: number): Uint8Array {
  const lanes = Math.ceil(count / LANES) * LANES;
  const { memory, hashEach } = kernelFor(seed, width, lanes * (4 + DIGEST_BYTES));
  const suffixes = new Uint32Array(memory.buffer, FREE_MEMORY, lanes);
  // After a single byte, SHA-256's padding begins within the word that varies.
  for (let at = 0; at < lanes; at++) suffixes[at] = first + at + (width === 1 ? 0x8000 : 0);
  const target = FREE_MEMORY + suffixes.byteLength;
  if (count > 0) hashEach(FREE_MEMORY, target, count);
  return new Uint8Array(memory.buffer, target, count * DIGEST_BYTES).slice();
}
