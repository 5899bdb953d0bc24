import { maxBigint, minBigint } from "@cresset/spec";
import { type BeaconState, Memo, type Uint64Field, uint64In } from "@cresset/state";
import { activeIndicesAt } from "./committees/shuffling.ts";
import { uint64 } from "./errors.ts";
import { forEachPage } from "./registry-pages.ts";
import { rulesOf } from "./rules.ts";

/** Below this, the sum of two whole doubles is exact, and so is the floor of their quotient. */
export const EXACT_LIMIT = 2 ** 52;

export function increaseBalance({ balances }: BeaconState, index: number, delta: bigint): void {
  if (delta > 0n) balances.setExact(index, uint64(balances.getExact(index) + delta));
}

export function decreaseBalance({ balances }: BeaconState, index: number, delta: bigint): void {
  balances.setExact(index, maxBigint(0n, balances.getExact(index) - delta));
}

export function effectiveIncrements(effectiveBalance: Uint64Field, index: number, increment: number): number {
  const balance = effectiveBalance.get(index);
  if (balance < EXACT_LIMIT) return Math.floor(balance / increment);
  return Number(effectiveBalance.getExact(index) / BigInt(increment));
}

/** Stands in the table for any count that does not fit, which no chain reaches. */
export const TOO_MANY_INCREMENTS = 0xffff;

const incrementsMemo = new Memo<{ readonly revision: object; readonly table: Uint16Array }>();

/** Every validator's effective balance in whole increments. It is small enough to stay in the processor's cache. */
export function incrementsTable(state: BeaconState): Uint16Array {
  const { effectiveBalance, length } = state.validators;
  const known = incrementsMemo.get(state);
  if (known?.revision === effectiveBalance.revision) return known.table;
  const increment = state.spec.preset.EFFECTIVE_BALANCE_INCREMENT;
  const table = new Uint16Array(length);
  forEachPage(state, (page, first, count) => {
    const balances = effectiveBalance.page(page);
    for (let offset = 0; offset < count; offset++) {
      table[first + offset] = Math.min(TOO_MANY_INCREMENTS, uint64In(balances, offset) / increment);
    }
  });
  return incrementsMemo.set(state, { revision: effectiveBalance.revision, table }).table;
}

/** The effective balance that a balance rounds to. */
export function effectiveBalanceFor(state: BeaconState, balance: bigint, withdrawalPrefix: number): bigint {
  const { preset } = state.spec;
  const most = rulesOf(state).maxEffectiveBalance(preset, withdrawalPrefix);
  return minBigint(balance - (balance % BigInt(preset.EFFECTIVE_BALANCE_INCREMENT)), BigInt(most));
}

/** Exact sums of effective balances, in buckets. They run on doubles and carry into a bigint before they could round. */
export class StakeSums {
  private readonly running: Float64Array;
  private readonly carried: bigint[];

  constructor(
    private readonly effectiveBalance: Uint64Field,
    buckets: number,
  ) {
    this.running = new Float64Array(buckets);
    this.carried = new Array<bigint>(buckets).fill(0n);
  }

  /** A caller that has just read the validator's effective balance may pass it in. */
  add(bucket: number, index: number, balance: number = this.effectiveBalance.get(index)): void {
    const sum = this.running[bucket] + balance;
    if (sum <= Number.MAX_SAFE_INTEGER) this.running[bucket] = sum;
    else this.carry(bucket, index);
  }

  /** The sum over the buckets whose number has all the bits of `mask`. */
  total(mask = 0): bigint {
    return this.carried.reduce(
      (total, carried, bucket) => ((bucket & mask) === mask ? total + carried + BigInt(this.running[bucket]) : total),
      0n,
    );
  }

  private carry(bucket: number, index: number): void {
    this.carried[bucket] += BigInt(this.running[bucket]) + this.effectiveBalance.getExact(index);
    this.running[bucket] = 0;
  }
}

/** The specification's totals are at least one increment, so that they can divide. */
export function asTotalBalance(state: BeaconState, sum: bigint): bigint {
  return maxBigint(uint64(sum), BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT));
}

/** Who is active, and with what effective balance, changes only between epochs. */
const activeBalanceMemo = new Memo<{ readonly epoch: number; readonly total: bigint }>();

export function rememberTotalActiveBalance(state: BeaconState, epoch: number, sum: bigint): bigint {
  return activeBalanceMemo.set(state, { epoch, total: asTotalBalance(state, sum) }).total;
}

export function totalActiveBalance(state: BeaconState): bigint {
  const known = activeBalanceMemo.get(state);
  if (known?.epoch === state.epoch) return known.total;
  const sums = new StakeSums(state.validators.effectiveBalance, 1);
  const active = activeIndicesAt(state, state.epoch);
  for (let position = 0; position < active.length; position++) sums.add(0, active[position]);
  return rememberTotalActiveBalance(state, state.epoch, sums.total());
}
