import { COMPOUNDING_WITHDRAWAL_PREFIX } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { AltairRewards } from "../altair/rewards.ts";
import { surveyEpoch } from "../epoch-survey.ts";
import { Phase0Rewards } from "../phase0/rewards.ts";
import { rulesOf } from "../rules.ts";
import { ALL_FLAGS } from "../voting-stake.ts";

/** In Gwei. A penalty is negative. */
export interface VoteReward {
  readonly source: bigint;
  readonly target: bigint;
  readonly head: bigint;
  /** Under phase0 alone, with what the validator earned for including others' votes. */
  readonly inclusionDelay?: bigint;
  readonly inactivity: bigint;
}

const NOT_ELIGIBLE = 0xff;

/** What the end of a state's epoch pays for the votes of the epoch before. */
export class VoteRewards {
  private readonly rewards: AltairRewards | Phase0Rewards;
  private readonly inclusion: Map<number, bigint> | undefined;
  private readonly flags: Uint8Array;
  private readonly state: BeaconState;

  /** `last` is at the last slot of an epoch after the first, and stays as it is. */
  constructor(last: BeaconState) {
    const state = last.clone();
    const survey = surveyEpoch(state);
    const { epochSteps } = rulesOf(state);
    epochSteps.justificationAndFinalization?.(state, survey);
    epochSteps.inactivityUpdates?.(state, survey);
    this.state = state;
    this.rewards = isStateFrom(state, "altair") ? new AltairRewards(state, survey) : new Phase0Rewards(state, survey);
    this.inclusion = this.rewards instanceof Phase0Rewards ? this.rewards.inclusionRewards() : undefined;
    this.flags = new Uint8Array(state.validators.length).fill(NOT_ELIGIBLE);
    for (let at = 0; at < survey.eligible.length; at++) this.flags[survey.eligible[at]] = survey.eligibleFlags[at];
  }

  /** Nothing for a validator that the epoch does not concern. */
  of(validator: number): VoteReward | undefined {
    const flags = this.flags[validator];
    const inclusionDelay = this.inclusion && (this.inclusion.get(validator) ?? 0n);
    if (flags === NOT_ELIGIBLE) {
      return inclusionDelay ? { source: 0n, target: 0n, head: 0n, inclusionDelay, inactivity: 0n } : undefined;
    }
    const stake = this.state.validators.effectiveBalance.getExact(validator);
    const inactivity = -this.rewards.inactivityPenalty(validator, flags);
    return { ...this.byFlag(stake, flags), inclusionDelay, inactivity };
  }

  /** For a perfect voter of each effective balance that the fork allows. */
  ideal(): (VoteReward & { readonly effectiveBalance: bigint })[] {
    const { rewards, state } = this;
    const { preset } = state.spec;
    const largest = rulesOf(state).maxEffectiveBalance(preset, COMPOUNDING_WITHDRAWAL_PREFIX);
    return Array.from({ length: largest / preset.EFFECTIVE_BALANCE_INCREMENT }, (_, position) => {
      const stake = BigInt((position + 1) * preset.EFFECTIVE_BALANCE_INCREMENT);
      const reward = { effectiveBalance: stake, ...this.byFlag(stake, ALL_FLAGS), inactivity: 0n };
      if (rewards instanceof AltairRewards) return reward;
      return { ...reward, inclusionDelay: rewards.inclusionReward(stake, 1n), inactivity: -rewards.leakPenalty(stake) };
    });
  }

  private byFlag(stake: bigint, flags: number): Pick<VoteReward, "source" | "target" | "head"> {
    const [source, target, head] = [0, 1, 2].map((flag) => this.rewards.flagDeltaFor(stake, flags, flag));
    return { source, target, head };
  }
}
