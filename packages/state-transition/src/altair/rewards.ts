import {
  GENESIS_EPOCH,
  integerSquareRoot,
  maxBigint,
  PARTICIPATION_FLAG_WEIGHTS,
  type Preset,
  TIMELY_HEAD_FLAG_INDEX,
  WEIGHT_DENOMINATOR,
} from "@cresset/spec";
import { type BeaconState, PAGE_MASK, putUint64, uint64In } from "@cresset/state";
import { isInInactivityLeak } from "../accessors.ts";
import { decreaseBalance, EXACT_LIMIT, increaseBalance, totalActiveBalance } from "../balances.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { uint64 } from "../errors.ts";
import { IRREGULAR, incrementsTable } from "../increments.ts";
import { forEachRun } from "../registry-pages.ts";
import { penaltyParameter } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { ALL_FLAGS, TARGET_FLAG } from "../voting-stake.ts";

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

/** The flags' components depend only on the increments and the flags, so each pair is worked out once. */
class RewardTable {
  /** For each pair the gain and then the loss. A gain below zero is not known yet. */
  readonly entries: Float64Array;

  constructor(
    private readonly rewards: AltairRewards,
    { EFFECTIVE_BALANCE_INCREMENT, MAX_EFFECTIVE_BALANCE_ELECTRA }: Preset,
  ) {
    const rows = Math.min(IRREGULAR, Math.floor(MAX_EFFECTIVE_BALANCE_ELECTRA / EFFECTIVE_BALANCE_INCREMENT) + 1);
    this.entries = new Float64Array(2 * rows * (ALL_FLAGS + 1)).fill(-1);
  }

  fill(entry: number, index: number, flags: number): void {
    const deltas = this.rewards.flagDeltas(index, flags);
    this.entries[entry] = Number(deltas.reduce((total, delta) => total + maxBigint(0n, delta), 0n));
    this.entries[entry + 1] = Number(deltas.reduce((total, delta) => total + maxBigint(0n, -delta), 0n));
  }
}

interface RewardPass {
  readonly survey: EpochSurvey;
  readonly increments: Uint16Array;
  readonly table: RewardTable;
  readonly increment: number;
  readonly inactivityDivisor: number;
  /** Positions in the survey's lists that doubles cannot settle. */
  readonly left: number[];
}

function rewardRun(pass: RewardPass, balances: Uint32Array, scores: Uint32Array, from: number, to: number): void {
  const { survey, increments, table, increment, inactivityDivisor } = pass;
  const { eligible, eligibleFlags } = survey;
  const { entries } = table;
  for (let at = from; at < to; at++) {
    const index = eligible[at];
    const flags = eligibleFlags[at];
    const entry = 2 * (increments[index] * (ALL_FLAGS + 1) + flags);
    if (entry < entries.length) {
      if (entries[entry] < 0) table.fill(entry, index, flags);
      let loss = entries[entry + 1];
      if ((flags & TARGET_FLAG) === 0) {
        const exposure = increments[index] * increment * uint64In(scores, index & PAGE_MASK);
        loss += exposure < EXACT_LIMIT ? Math.floor(exposure / inactivityDivisor) : EXACT_LIMIT;
      }
      const balance = uint64In(balances, index & PAGE_MASK);
      if (balance >= loss && balance + entries[entry] < EXACT_LIMIT) {
        putUint64(balances, index & PAGE_MASK, balance + entries[entry] - loss);
        continue;
      }
    }
    pass.left.push(at);
  }
}

export function processRewardsAndPenalties(state: StateFrom<"altair">, survey: EpochSurvey): void {
  if (state.epoch === GENESIS_EPOCH) return;
  const rewards = new AltairRewards(state, survey);
  const pass: RewardPass = {
    survey,
    increments: incrementsTable(state),
    table: new RewardTable(rewards, state.spec.preset),
    increment: state.spec.preset.EFFECTIVE_BALANCE_INCREMENT,
    inactivityDivisor: Number(rewards.inactivityDivisor),
    left: [],
  };
  forEachRun(survey.eligible, (page, from, to) =>
    rewardRun(pass, state.balances.writablePage(page), state.inactivityScores.page(page), from, to),
  );
  for (const at of pass.left) applyExactly(state, rewards, survey.eligible[at], survey.eligibleFlags[at]);
}
