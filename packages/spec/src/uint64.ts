export const UINT64_MAX = 2n ** 64n - 1n;

/**
 * A uint64 as a number, for comparing with real slots, epochs and indices. It is exact below 2^53. Larger values stay
 * at or above 2^53, so they fail every range check, and 2^64-1 alone becomes `Infinity`.
 */
export function narrow(value: bigint): number {
  return value === UINT64_MAX ? Number.POSITIVE_INFINITY : Number(value);
}

/** The inverse of `narrow`. Throws for a number that may have been rounded. */
export function widen(value: number): bigint {
  if (value === Number.POSITIVE_INFINITY) return UINT64_MAX;
  if (!Number.isSafeInteger(value) || value < 0) throw new RangeError(`${value} is not an exact uint64`);
  return BigInt(value);
}

export function minBigint(left: bigint, right: bigint): bigint {
  return left < right ? left : right;
}

export function maxBigint(left: bigint, right: bigint): bigint {
  return left > right ? left : right;
}

export function integerSquareRoot(value: bigint): bigint {
  let root = BigInt(Math.floor(Math.sqrt(Number(value))));
  while (root * root > value) root--;
  while ((root + 1n) * (root + 1n) <= value) root++;
  return root;
}
