import {
  GENESIS_EPOCH,
  integerSquareRoot,
  maxBigint,
  PARTICIPATION_FLAG_WEIGHTS,
  TIMELY_HEAD_FLAG_INDEX,
  WEIGHT_DENOMINATOR,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { isInInactivityLeak } from "../accessors.ts";
import { decreaseBalance, EXACT_LIMIT, increaseBalance, incrementsTable, totalActiveBalance } from "../balances.ts";
import { ALL_FLAGS, type EpochSurvey, TARGET_FLAG } from "../epoch-survey.ts";
import { uint64 } from "../errors.ts";
import { penaltyParameter } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";

export function baseRewardPerIncrement(state: BeaconState): bigint {
  const { EFFECTIVE_BALANCE_INCREMENT, BASE_REWARD_FACTOR } = state.spec.preset;
  return BigInt(EFFECTIVE_BALANCE_INCREMENT * BASE_REWARD_FACTOR) / integerSquareRoot(totalActiveBalance(state));
}

/** The previous epoch's rewards and penalties from Altair on, by component. `flags` come from the survey. */
export class AltairRewards {
  private readonly increment: bigint;
  private readonly perIncrement: bigint;
  private readonly activeIncrements: bigint;
  private readonly isLeaking: boolean;
  readonly inactivityDivisor: bigint;

  constructor(
    private readonly state: StateFrom<"altair">,
    private readonly survey: EpochSurvey,
  ) {
    this.increment = BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
    this.perIncrement = baseRewardPerIncrement(state);
    this.activeIncrements = totalActiveBalance(state) / this.increment;
    this.isLeaking = isInInactivityLeak(state);
    const bias = BigInt(state.spec.config.INACTIVITY_SCORE_BIAS);
    this.inactivityDivisor = bias * penaltyParameter(state, "inactivityPenaltyQuotient");
  }

  /** For source, target or head. A penalty is negative. */
  flagDelta(index: number, flags: number, flag: number): bigint {
    return this.flagDeltaFor(this.state.validators.effectiveBalance.getExact(index), flags, flag);
  }

  flagDeltaFor(stake: bigint, flags: number, flag: number): bigint {
    const increments = stake / this.increment;
    const weighted = uint64(increments * this.perIncrement * BigInt(PARTICIPATION_FLAG_WEIGHTS[flag]));
    const denominator = BigInt(WEIGHT_DENOMINATOR);
    if ((flags & (1 << flag)) === 0) return flag === TIMELY_HEAD_FLAG_INDEX ? 0n : -weighted / denominator;
    if (this.isLeaking) return 0n;
    return (
      uint64(weighted * (this.survey.previousStake[flag] / this.increment)) / (this.activeIncrements * denominator)
    );
  }

  inactivityPenalty(index: number, flags: number): bigint {
    if ((flags & TARGET_FLAG) !== 0) return 0n;
    const { validators, inactivityScores } = this.state;
    return (
      uint64(validators.effectiveBalance.getExact(index) * inactivityScores.getExact(index)) / this.inactivityDivisor
    );
  }

  flagDeltas(index: number, flags: number): bigint[] {
    return PARTICIPATION_FLAG_WEIGHTS.map((_, flag) => this.flagDelta(index, flags, flag));
  }
}

/** The specification's order, in which a balance may meet zero between two components. */
function applyExactly(state: BeaconState, rewards: AltairRewards, index: number, flags: number): void {
  for (const delta of [...rewards.flagDeltas(index, flags), -rewards.inactivityPenalty(index, flags)]) {
    if (delta < 0n) decreaseBalance(state, index, -delta);
    else increaseBalance(state, index, delta);
  }
}

export function processRewardsAndPenalties(state: StateFrom<"altair">, survey: EpochSurvey): void {
  if (state.epoch === GENESIS_EPOCH) return;
  const { balances, inactivityScores } = state;
  const { effectiveBalance } = state.validators;
  const { EFFECTIVE_BALANCE_INCREMENT, MAX_EFFECTIVE_BALANCE_ELECTRA } = state.spec.preset;
  const { eligible, eligibleFlags } = survey;
  const rewards = new AltairRewards(state, survey);
  const increments = incrementsTable(state);
  const inactivityDivisor = Number(rewards.inactivityDivisor);

  // The flags' components depend only on the increments and the flags, so each pair is worked out once.
  const tableSize = (MAX_EFFECTIVE_BALANCE_ELECTRA / EFFECTIVE_BALANCE_INCREMENT + 1) * (ALL_FLAGS + 1);
  const gains = new Float64Array(tableSize).fill(-1);
  const losses = new Float64Array(tableSize);
  const fillEntry = (entry: number, index: number, flags: number): void => {
    const deltas = rewards.flagDeltas(index, flags);
    gains[entry] = Number(deltas.reduce((total, delta) => total + maxBigint(0n, delta), 0n));
    losses[entry] = Number(deltas.reduce((total, delta) => total + maxBigint(0n, -delta), 0n));
  };

  for (let position = 0; position < eligible.length; position++) {
    const index = eligible[position];
    const flags = eligibleFlags[position];
    const entry = increments[index] * (ALL_FLAGS + 1) + flags;
    if (entry >= tableSize) {
      applyExactly(state, rewards, index, flags);
      continue;
    }
    if (gains[entry] < 0) fillEntry(entry, index, flags);
    const exposure = (flags & TARGET_FLAG) === 0 ? effectiveBalance.get(index) * inactivityScores.get(index) : 0;
    const loss = losses[entry] + Math.floor(exposure / inactivityDivisor);
    const balance = balances.get(index);
    if (exposure < EXACT_LIMIT && balance < EXACT_LIMIT && balance >= loss)
      balances.set(index, balance + gains[entry] - loss);
    else applyExactly(state, rewards, index, flags);
  }
}

export function processInactivityUpdates(state: StateFrom<"altair">, { eligible, eligibleFlags }: EpochSurvey): void {
  if (state.epoch === GENESIS_EPOCH) return;
  const scores = state.inactivityScores;
  const { INACTIVITY_SCORE_BIAS, INACTIVITY_SCORE_RECOVERY_RATE } = state.spec.config;
  const recovery = isInInactivityLeak(state) ? 0 : INACTIVITY_SCORE_RECOVERY_RATE;
  for (let position = 0; position < eligible.length; position++) {
    const index = eligible[position];
    const change = (eligibleFlags[position] & TARGET_FLAG) === 0 ? INACTIVITY_SCORE_BIAS : -1;
    const score = scores.get(index);
    if (score + change >= EXACT_LIMIT) {
      scores.setExact(index, maxBigint(0n, uint64(scores.getExact(index) + BigInt(change)) - BigInt(recovery)));
      continue;
    }
    const updated = Math.max(0, score + change - recovery);
    // Nearly all scores stay zero, and their pages stay shared.
    if (updated !== score) scores.set(index, updated);
  }
}
