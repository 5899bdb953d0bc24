import { maxBigint, minBigint } from "@cresset/spec";
import { type BeaconState, Memo } from "@cresset/state";
import { activeIndicesAt } from "./committees/shuffling.ts";
import { uint64 } from "./errors.ts";
import { stakeOf } from "./increments.ts";
import { rulesOf } from "./rules.ts";

/** Below this, the sum of two whole doubles is exact, and so is the floor of their quotient. */
export const EXACT_LIMIT = 2 ** 52;

export function increaseBalance({ balances }: BeaconState, index: number, delta: bigint): void {
  if (delta <= 0n) return;
  const sum = balances.get(index) + Number(delta);
  if (sum < EXACT_LIMIT) balances.set(index, sum);
  else balances.setExact(index, uint64(balances.getExact(index) + delta));
}

export function decreaseBalance({ balances }: BeaconState, index: number, delta: bigint): void {
  balances.setExact(index, maxBigint(0n, balances.getExact(index) - delta));
}

/** The effective balance that a balance rounds to. */
export function effectiveBalanceFor(state: BeaconState, balance: bigint, withdrawalPrefix: number): bigint {
  const { preset } = state.spec;
  const most = rulesOf(state).maxEffectiveBalance(preset, withdrawalPrefix);
  return minBigint(balance - (balance % BigInt(preset.EFFECTIVE_BALANCE_INCREMENT)), BigInt(most));
}

/** The specification's totals are at least one increment, so that they can divide. */
export function asTotalBalance(state: BeaconState, sum: bigint): bigint {
  return maxBigint(uint64(sum), BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT));
}

/** Who is active, and with what effective balance, changes only between epochs. */
const activeBalanceMemo = new Memo<{ readonly epoch: number; readonly total: bigint }>();

export function totalActiveBalance(state: BeaconState): bigint {
  const { epoch } = state;
  const known = activeBalanceMemo.get(state);
  if (known?.epoch === epoch) return known.total;
  const total = asTotalBalance(state, stakeOf(state, activeIndicesAt(state, epoch)));
  return activeBalanceMemo.set(state, { epoch, total }).total;
}
