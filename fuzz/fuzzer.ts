// Damages sound inputs at random. FUZZ_RUNS and FUZZ_SEED make a run longer, or another one.
import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { Random } from "../test-support/random-values.ts";

const RUNS = Number(process.env.FUZZ_RUNS ?? 1500);
const SEED = Number(process.env.FUZZ_SEED ?? 1);
/** For one input of at most a few hundred KiB, so they catch only a parser that believes a length that it is told. */
const MAX_CPU_SECONDS = 5;
const MAX_NEW_BYTES = 256 * 1024 * 1024;

const EDGE_WORDS = [0, 1, 4, 0x7f, 0x80, 0xff, 0xffff, 0x10000, 0x7fffffff, 0x80000000, 0xfffffffc, 0xffffffff];
const TOKENS = [
  ...["null", "true", "-1", "1e999", "0.5", "0x", "18446744073709551616", "99999999999", "9007199254740993"],
  ...["[]", "{}", '""', "[[1]]", '{"toString":1}', "__proto__", "constructor", "&a [*a]", "*a", "!!binary x"],
  ...["\n", "\n  - ", ": ", "#", '"', "\0", "\ud800", "\ufeff", "[".repeat(20_000)],
];

function spliced(bytes, at, removed, inserted = []) {
  return Buffer.concat([bytes.subarray(0, at), Buffer.from(inserted), bytes.subarray(at + removed)]);
}

export function damageBytes(input, random) {
  const bytes = Buffer.from(input);
  // Headers and offsets lie at the ends.
  const near = random.below(Math.min(bytes.length, 256) + 1);
  const at = random.pick([near, bytes.length - near, random.below(bytes.length + 1), random.below(bytes.length + 1)]);
  const span = 1 + random.below(random.pick([1, 8, 200]));
  const withWord = (change) => {
    const start = Math.min(at, bytes.length - 4);
    if (start >= 0) bytes.writeUInt32LE(change(bytes.readUInt32LE(start)) >>> 0, start);
    return bytes;
  };
  return random.pick([
    () => withWord((word) => word ^ (1 << random.below(32))),
    () => withWord((word) => word + random.pick([1, -1, 4, -4, 8, 32])),
    () => withWord(() => random.pick(EDGE_WORDS)),
    () => spliced(bytes, at, span, random.bytes(span)),
    () => spliced(bytes, at, span),
    () => spliced(bytes, at, 0, bytes.subarray(at, at + span)),
    () => bytes.subarray(0, at),
  ])();
}

/** Swaps a word or a quoted string for a troublesome one, or for another of the text's own. */
export function damageText(input, random) {
  const text = Buffer.from(input).toString();
  const words = [...text.matchAll(random.pick([/"[^"]*"|\w+/g, /\w+/g]))];
  if (words.length === 0 || random.below(4) === 0) return damageBytes(input, random);
  const { index, 0: word } = random.pick(words);
  const other = random.below(4) === 0 ? random.pick(words)[0] : random.pick(TOKENS);
  return Buffer.from(text.slice(0, index) + other + text.slice(index + word.length));
}

function usage() {
  const [{ user, system }, { heapUsed, arrayBuffers }] = [process.cpuUsage(), process.memoryUsage()];
  return { seconds: (user + system) / 1e6, bytes: heapUsed + arrayBuffers };
}

/**
 * Each target is `{ name, sample, parse, check }`. For every input, `parse` throws an error that `isRefusal` knows, or
 * gives a value that passes `check`. `share` scales the number of runs.
 */
export async function fuzz(targets, { isRefusal, damage = damageBytes, share = 1 }) {
  const random = new Random(SEED);
  for (const { sample, parse, check } of targets) await check(await parse(sample), sample);
  let refused = 0;
  for (let run = 0; run < RUNS * share; run++) {
    const { name, sample, parse, check } = random.pick(targets);
    let input = damage(sample, random);
    while (random.below(3) === 0) input = damage(input, random);
    input = new Uint8Array(input);
    try {
      const before = usage();
      const [outcome] = await Promise.allSettled([(async () => parse(input))()]);
      const after = usage();
      expect(after.seconds - before.seconds).toBeLessThan(MAX_CPU_SECONDS);
      expect(after.bytes - before.bytes).toBeLessThan(MAX_NEW_BYTES);
      if (outcome.status === "fulfilled") await check(outcome.value, input);
      else if (isRefusal(outcome.reason)) refused++;
      else throw outcome.reason;
    } catch (cause) {
      const path = join(tmpdir(), `cresset-fuzz-${name.replaceAll(/\W+/g, "-")}-${SEED}-${run}`);
      writeFileSync(path, input);
      throw new Error(`${name} failed on the input in ${path}`, { cause });
    }
  }
  expect(refused).toBeGreaterThan(0);
}

export function expectSameBytes(actual, expected) {
  expect(Buffer.compare(actual, expected), "the bytes differ").toBe(0);
}
