import { FAR_FUTURE_EPOCH } from "@cresset/spec";
import { type BeaconState, uint64In } from "@cresset/state";
import { activationExitEpoch, isActiveValidator } from "../accessors.ts";
import { effectiveBalanceFor } from "../balances.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { uint64 } from "../errors.ts";
import { IRREGULAR, incrementsTable } from "../increments.ts";
import { forEachPage } from "../registry-pages.ts";
import { rulesOf } from "../rules.ts";

export function isEligibleForActivation({ validators, finalizedCheckpoint }: BeaconState, index: number): boolean {
  const isQueued = validators.activationEligibilityEpoch.getExact(index) <= finalizedCheckpoint.epoch;
  return isQueued && validators.activationEpoch.get(index) === FAR_FUTURE_EPOCH;
}

export function isDueForEjection(state: BeaconState, index: number): boolean {
  const isTooPoor = state.validators.effectiveBalance.get(index) <= state.spec.config.EJECTION_BALANCE;
  return isTooPoor && isActiveValidator(state, index, state.epoch);
}

/** Sorts validators by when they joined the activation queue, and then by index. */
export function inQueueOrder({ validators }: BeaconState, indices: readonly number[]): number[] {
  const joined = (index: number): bigint => validators.activationEligibilityEpoch.getExact(index);
  return indices.toSorted((left, right) => Number(joined(left) - joined(right)) || left - right);
}

export function processRegistryUpdates(state: BeaconState, survey: EpochSurvey, activationLimit: number): void {
  const { activationEligibilityEpoch, activationEpoch, effectiveBalance } = state.validators;
  for (const index of survey.registryCandidates) {
    const isFunded = effectiveBalance.get(index) === state.spec.preset.MAX_EFFECTIVE_BALANCE;
    if (isFunded && activationEligibilityEpoch.get(index) === FAR_FUTURE_EPOCH) {
      activationEligibilityEpoch.set(index, state.epoch + 1);
    }
    if (isDueForEjection(state, index)) rulesOf(state).initiateValidatorExit(state, index);
  }
  const queue = survey.registryCandidates.filter((index) => isEligibleForActivation(state, index));
  for (const index of inQueueOrder(state, queue).slice(0, activationLimit)) {
    activationEpoch.set(index, activationExitEpoch(state));
  }
}

/** Also names those that doubles cannot decide. `bounds` is the increment, and the drift allowed down and up. */
function findDrifted(
  balances: Uint32Array,
  increments: Uint16Array,
  first: number,
  count: number,
  bounds: Float64Array,
  found: number[],
): void {
  const increment = bounds[0];
  const least = -bounds[1];
  const most = bounds[2];
  for (let offset = 0; offset < count; offset++) {
    const stake = increments[first + offset];
    const drift = uint64In(balances, offset) - stake * increment;
    if (drift < least || drift > most || stake === IRREGULAR) found.push(first + offset);
  }
}

export function processEffectiveBalanceUpdates(state: BeaconState): void {
  const { validators, balances } = state;
  const { effectiveBalance } = validators;
  const { preset } = state.spec;
  const step = Math.floor(preset.EFFECTIVE_BALANCE_INCREMENT / preset.HYSTERESIS_QUOTIENT);
  const downward = step * preset.HYSTERESIS_DOWNWARD_MULTIPLIER;
  const upward = step * preset.HYSTERESIS_UPWARD_MULTIPLIER;

  const updateExactly = (index: number): void => {
    const [balance, effective] = [balances.getExact(index), effectiveBalance.getExact(index)];
    if (uint64(balance + BigInt(downward)) >= effective && uint64(effective + BigInt(upward)) >= balance) return;
    const updated = effectiveBalanceFor(state, balance, validators.withdrawalPrefix(index));
    // Most who get here are already at their maximum, and a write would copy and rehash their page.
    if (updated !== effective) effectiveBalance.setExact(index, updated);
  };

  const increments = incrementsTable(state);
  const bounds = Float64Array.of(preset.EFFECTIVE_BALANCE_INCREMENT, downward, upward);
  const drifted: number[] = [];
  forEachPage(state, (page, first, count) =>
    findDrifted(balances.page(page), increments, first, count, bounds, drifted),
  );
  for (const index of drifted) updateExactly(index);
}
