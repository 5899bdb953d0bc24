import { COMPOUNDING_WITHDRAWAL_PREFIX, ETH1_ADDRESS_WITHDRAWAL_PREFIX, narrow, type Value } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { validatorIndex } from "../accessors.ts";
import { decreaseBalance } from "../balances.ts";
import { check, uint64 } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { WithdrawalPlan } from "./withdrawal-plan.ts";

const ADDRESS_OFFSET = 12;

export function addressIn(withdrawalCredentials: Uint8Array): Uint8Array {
  return withdrawalCredentials.slice(ADDRESS_OFFSET);
}

export function withdrawalAddress({ validators }: BeaconState, index: number): Uint8Array {
  return addressIn(validators.withdrawalCredentials(index));
}

export function hasExecutionCredential(state: BeaconState, index: number): boolean {
  const prefix = state.validators.withdrawalPrefix(index);
  if (prefix === ETH1_ADDRESS_WITHDRAWAL_PREFIX) return true;
  return prefix === COMPOUNDING_WITHDRAWAL_PREFIX && isStateFrom(state, "electra");
}

export function balanceAfter(state: BeaconState, plan: WithdrawalPlan, index: number): bigint {
  return uint64(state.balances.getExact(index) - plan.withdrawnFrom(BigInt(index)));
}

export function sweepValidators(state: StateFrom<"capella">, plan: WithdrawalPlan): void {
  const { validators, balances, epoch } = state;
  const { preset } = state.spec;
  const rules = rulesOf(state);
  const first = narrow(state.nextWithdrawalValidatorIndex);
  const count = Math.min(validators.length, preset.MAX_VALIDATORS_PER_WITHDRAWALS_SWEEP);
  check(count === 0 || first < validators.length, "validator_exists", () => `the sweep's start, ${first}`);

  for (let step = 0; step < count && plan.withdrawals.length < preset.MAX_WITHDRAWALS_PER_PAYLOAD; step++) {
    const index = (first + step) % validators.length;
    if (balances.get(index) === 0 || !hasExecutionCredential(state, index)) continue;
    const most = rules.maxEffectiveBalance(preset, validators.withdrawalPrefix(index));
    const isWithdrawable = validators.withdrawableEpoch.get(index) <= epoch;
    if (!isWithdrawable && validators.effectiveBalance.get(index) !== most) continue;
    const amount = balanceAfter(state, plan, index) - (isWithdrawable ? 0n : BigInt(most));
    if (amount > 0n) plan.add(BigInt(index), withdrawalAddress(state, index), amount);
  }
}

export function planWithdrawals(state: StateFrom<"capella">): WithdrawalPlan {
  const plan = new WithdrawalPlan(state.nextWithdrawalIndex);
  sweepValidators(state, plan);
  return plan;
}

/** What the next payload must withdraw. Under Gloas, that is on top of a parent payload that has been applied. */
export function expectedWithdrawals(state: BeaconState): WithdrawalPlan {
  return rulesOf(state).expectedWithdrawals?.(state) ?? new WithdrawalPlan(0n);
}

/** Moves the withdrawal counter, the queue of partial withdrawals and the validator sweep past `plan`. */
export function advanceWithdrawalCursors(state: StateFrom<"capella">, plan: WithdrawalPlan): void {
  const { MAX_WITHDRAWALS_PER_PAYLOAD, MAX_VALIDATORS_PER_WITHDRAWALS_SWEEP } = state.spec.preset;
  state.nextWithdrawalIndex = plan.nextIndex;
  if (isStateFrom(state, "electra")) {
    state.pendingPartialWithdrawals = state.pendingPartialWithdrawals.shifted(plan.partialWithdrawalsRead);
  }
  const next =
    plan.withdrawals.length === MAX_WITHDRAWALS_PER_PAYLOAD
      ? plan.withdrawals[MAX_WITHDRAWALS_PER_PAYLOAD - 1].validatorIndex + 1n
      : state.nextWithdrawalValidatorIndex + BigInt(MAX_VALIDATORS_PER_WITHDRAWALS_SWEEP);
  state.nextWithdrawalValidatorIndex = next % BigInt(state.validators.length);
}

export function processWithdrawals(state: StateFrom<"capella">, included: readonly Value<"Withdrawal">[]): void {
  const plan = expectedWithdrawals(state);
  const type = state.spec.types.capella.ExecutionPayload.fields.withdrawals;
  check(type.equals([...included], plan.withdrawals), "payload_withdrawals");
  for (const each of plan.withdrawals) decreaseBalance(state, validatorIndex(state, each.validatorIndex), each.amount);
  advanceWithdrawalCursors(state, plan);
}
