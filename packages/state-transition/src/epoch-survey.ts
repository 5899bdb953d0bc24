import { GENESIS_EPOCH, PARTICIPATION_FLAG_WEIGHTS } from "@cresset/spec";
import { type BeaconState, Uint8Column } from "@cresset/state";
import { isActiveValidator, previousEpoch } from "./accessors.ts";
import { totalActiveBalance } from "./balances.ts";
import { activeIndicesAt } from "./committees/shuffling.ts";
import { IRREGULAR, incrementsTable, stakeByFlags } from "./increments.ts";
import { forEachPage } from "./registry-pages.ts";
import { rulesOf } from "./rules.ts";
import { flagsOf, sumWithFlag, targetStake } from "./voting-stake.ts";

/** Each validator's participation flags. Under phase0 they are derived from the pending attestations. */
export interface Participation {
  readonly previous: Uint8Column;
  readonly current: Uint8Column;
}

/** What a look over the registry finds, so that the epoch's steps visit only the validators that concern them. */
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

function noParticipation({ validators }: BeaconState): Participation {
  const flags = Uint8Column.zeroed(validators.shape, validators.length);
  return { previous: flags, current: flags };
}

/** Whoever lacks one of the two epochs has a high word that is not zero. */
function findWaiting(
  joinings: Uint32Array,
  activations: Uint32Array,
  first: number,
  count: number,
  found: Set<number>,
): void {
  for (let offset = 0; offset < count; offset++) {
    if ((joinings[2 * offset + 1] | activations[2 * offset + 1]) !== 0) found.add(first + offset);
  }
}

function findPoor(active: Uint32Array, increments: Uint16Array, most: number, found: Set<number>): void {
  for (let at = 0; at < active.length; at++) {
    if (increments[active[at]] <= most || increments[active[at]] === IRREGULAR) found.add(active[at]);
  }
}

function findRegistryCandidates(state: BeaconState): number[] {
  const { activationEligibilityEpoch, activationEpoch } = state.validators;
  const { config, preset } = state.spec;
  const found = new Set<number>();
  forEachPage(state, (page, first, count) =>
    findWaiting(activationEligibilityEpoch.page(page), activationEpoch.page(page), first, count, found),
  );
  const most = Math.floor(Number(config.EJECTION_BALANCE) / preset.EFFECTIVE_BALANCE_INCREMENT);
  findPoor(activeIndicesAt(state, state.epoch), incrementsTable(state), most, found);
  return [...found].sort((left, right) => left - right);
}

/** Those who were active, and the slashed who have left and are still penalized. */
function findEligible(state: BeaconState, slashed: readonly number[]): Uint32Array {
  const previous = previousEpoch(state);
  const active = activeIndicesAt(state, previous);
  const others = slashed.filter(
    (index) =>
      !isActiveValidator(state, index, previous) && previous + 1 < state.validators.withdrawableEpoch.get(index),
  );
  if (others.length === 0) return active;
  const eligible = new Uint32Array(active.length + others.length);
  for (let at = 0, taken = 0; at < eligible.length; at++) {
    const isOther = taken < others.length && !(active[at - taken] < others[taken]);
    eligible[at] = isOther ? others[taken++] : active[at - taken];
  }
  return eligible;
}

export function surveyEpoch(state: BeaconState): EpochSurvey {
  // No step reads the votes at the end of the first epoch.
  const { previous, current } =
    state.epoch === GENESIS_EPOCH ? noParticipation(state) : rulesOf(state).participation(state);
  const slashed = state.validators.slashedIndices();
  const eligible = findEligible(state, slashed);
  const eligibleFlags = flagsOf(state, previous, eligible);
  const stakes = stakeByFlags(state, eligible, eligibleFlags);
  // It must be known before the effective balances change.
  totalActiveBalance(state);
  return {
    eligible,
    eligibleFlags,
    registryCandidates: findRegistryCandidates(state),
    slashed,
    previousStake: PARTICIPATION_FLAG_WEIGHTS.map((_, flag) => sumWithFlag(state, stakes, flag)),
    currentTargetStake: targetStake(state, current, state.epoch),
  };
}
