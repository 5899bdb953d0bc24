import { GENESIS_EPOCH, PARTICIPATION_FLAG_WEIGHTS, TIMELY_TARGET_FLAG_INDEX } from "@cresset/spec";
import { type BeaconState, Uint8Column, uint64In } from "@cresset/state";
import { previousEpoch } from "./accessors.ts";
import { asTotalBalance, rememberTotalActiveBalance, StakeSums } from "./balances.ts";
import { forEachPage } from "./registry-pages.ts";
import { rulesOf } from "./rules.ts";

/** Each validator's participation flags. Under phase0 they are derived from the pending attestations. */
export interface Participation {
  readonly previous: Uint8Column;
  readonly current: Uint8Column;
}

/** What one pass over the registry finds, so that the epoch's steps visit only the validators that concern them. */
export interface EpochSurvey {
  /** Those who get rewards and penalties for the previous epoch, ascending. */
  readonly eligible: Uint32Array;
  /** The previous epoch's flags of each of `eligible`, or none if it was slashed or not active. */
  readonly eligibleFlags: Uint8Array;
  /** Everyone who may join the activation queue, be activated or be ejected, ascending. */
  readonly registryCandidates: readonly number[];
  readonly slashed: readonly number[];
  /** The unslashed stake with each flag in the previous epoch. */
  readonly previousStake: readonly bigint[];
  readonly currentTargetStake: bigint;
}

export const ALL_FLAGS = 0b111;
export const TARGET_FLAG = 1 << TIMELY_TARGET_FLAG_INDEX;
/** A validator's stake goes to the bucket numbered by its previous flags and these two bits. */
const CURRENT_TARGET = 0b1000;
const ACTIVE = 0b10000;

function noParticipation({ validators }: BeaconState): Participation {
  const flags = Uint8Column.zeroed(validators.shape, validators.length);
  return { previous: flags, current: flags };
}

export function surveyEpoch(state: BeaconState): EpochSurvey {
  const { validators, epoch } = state;
  const { activationEligibilityEpoch, activationEpoch, exitEpoch, withdrawableEpoch, effectiveBalance } = validators;
  const { EJECTION_BALANCE } = state.spec.config;
  const previous = previousEpoch(state);
  // No step reads the votes at the end of the first epoch.
  const participation = epoch === GENESIS_EPOCH ? noParticipation(state) : rulesOf(state).participation(state);

  const sums = new StakeSums(effectiveBalance, 2 * ACTIVE);
  const eligible = new Uint32Array(validators.length);
  const eligibleFlags = new Uint8Array(validators.length);
  const registryCandidates: number[] = [];
  const slashed: number[] = [];
  let eligibleCount = 0;

  forEachPage(state, (page, first, count) => {
    const [joinings, activations, exits] = [
      activationEligibilityEpoch.page(page),
      activationEpoch.page(page),
      exitEpoch.page(page),
    ];
    const [balances, slashings] = [effectiveBalance.page(page), validators.slashedPage(page)];
    const [previousFlags, currentFlags] = [participation.previous.page(page), participation.current.page(page)];
    for (let offset = 0; offset < count; offset++) {
      const index = first + offset;
      const activation = uint64In(activations, offset);
      const exit = uint64In(exits, offset);
      const balance = uint64In(balances, offset);
      const isSlashed = slashings[offset] === 1;
      const wasActive = activation <= previous && previous < exit;
      const isActive = activation <= epoch && epoch < exit;

      const flags = wasActive && !isSlashed ? previousFlags[offset] & ALL_FLAGS : 0;
      if (wasActive || (isSlashed && previous + 1 < withdrawableEpoch.get(index))) {
        eligible[eligibleCount] = index;
        eligibleFlags[eligibleCount++] = flags;
      }
      if (isActive || wasActive) {
        const hasTarget = isActive && !isSlashed && (currentFlags[offset] & TARGET_FLAG) !== 0;
        sums.add(flags | (isActive ? ACTIVE : 0) | (hasTarget ? CURRENT_TARGET : 0), index, balance);
      }
      if (isSlashed) slashed.push(index);
      const mayBeWaiting = activation > Number.MAX_SAFE_INTEGER || uint64In(joinings, offset) > Number.MAX_SAFE_INTEGER;
      if (mayBeWaiting || (isActive && balance <= EJECTION_BALANCE)) registryCandidates.push(index);
    }
  });

  rememberTotalActiveBalance(state, epoch, sums.total(ACTIVE));
  return {
    eligible: eligible.subarray(0, eligibleCount),
    eligibleFlags: eligibleFlags.subarray(0, eligibleCount),
    registryCandidates,
    slashed,
    previousStake: PARTICIPATION_FLAG_WEIGHTS.map((_, flag) => asTotalBalance(state, sums.total(1 << flag))),
    currentTargetStake: asTotalBalance(state, sums.total(CURRENT_TARGET)),
  };
}
