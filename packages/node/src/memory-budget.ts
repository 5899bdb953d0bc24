// From `--memory-budget` to the size of every cache and queue whose size is ours to choose.
import { setFlagsFromString } from "node:v8";
import type { Logger } from "pino";

const MIB = 2 ** 20;
export const DEFAULT_MEMORY_BUDGET = 2048 * MIB;
export const MEMORY_BUDGET_RANGE = { least: 512 * MIB, most: 64 * 1024 * MIB } as const;

/** Node, its threads and the native libraries. */
const RUNTIME_BYTES = 400 * MIB;
/** The head, justified and finalized states, the keys with their index, the shufflings and the votes. */
const BYTES_PER_VALIDATOR = 380;
/** What those two come to on mainnet. The rest of a budget is the caches'. */
const FIXED_BYTES = 1280 * MIB;
const LEAST_SCALE = 1 / 8;

/** The multiple of their default size that the caches get. */
export function cacheScaleOf(budget: number = DEFAULT_MEMORY_BUDGET): number {
  return Math.max(LEAST_SCALE, (budget - FIXED_BYTES) / (DEFAULT_MEMORY_BUDGET - FIXED_BYTES));
}

export function warnIfOverBudget(budget: number | undefined, validators: number, logger: Logger): void {
  const needed = RUNTIME_BYTES + BYTES_PER_VALIDATOR * validators + LEAST_SCALE * (DEFAULT_MEMORY_BUDGET - FIXED_BYTES);
  if (needed <= (budget ?? DEFAULT_MEMORY_BUDGET)) return;
  logger.warn(
    { validators, neededMiB: Math.ceil(needed / MIB) },
    "This network needs more memory than --memory-budget, even with the smallest caches",
  );
}

/** On a large machine V8 would let each thread's heap grow to four times what it holds before it collects. */
export function restrainHeaps(): void {
  setFlagsFromString("--heap-growing-percent=50");
}
