import { BASE_REWARDS_PER_EPOCH, GENESIS_EPOCH, integerSquareRoot, maxBigint, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { finalityDelay, isInInactivityLeak, validatorIndex } from "../accessors.ts";
import { totalActiveBalance } from "../balances.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { check, uint64 } from "../errors.ts";
import { penaltyParameter } from "../rules.ts";
import { TARGET_FLAG } from "../voting-stake.ts";
import { pendingAttesters } from "./attestations.ts";

/** The previous epoch's rewards and penalties under phase0, by component. `flags` come from the survey. */
export class Phase0Rewards {
  private readonly total: bigint;
  private readonly rootOfTotal: bigint;
  private readonly isLeaking: boolean;

  constructor(
    private readonly state: BeaconState<"phase0">,
    private readonly survey: EpochSurvey,
  ) {
    this.total = totalActiveBalance(state);
    this.rootOfTotal = integerSquareRoot(this.total);
    this.isLeaking = isInInactivityLeak(state);
  }

  /** For source, target or head. A penalty is negative. */
  flagDelta(index: number, flags: number, flag: number): bigint {
    return this.flagDeltaFor(this.stakeOf(index), flags, flag);
  }

  flagDeltaFor(stake: bigint, flags: number, flag: number): bigint {
    const base = this.baseReward(stake);
    if ((flags & (1 << flag)) === 0) return -base;
    if (this.isLeaking) return base;
    const increment = BigInt(this.state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
    return uint64(base * (this.survey.previousStake[flag] / increment)) / (this.total / increment);
  }

  inactivityPenalty(index: number, flags: number): bigint {
    if (!this.isLeaking) return 0n;
    const stake = this.stakeOf(index);
    const cancelled = this.leakPenalty(stake);
    if ((flags & TARGET_FLAG) !== 0) return cancelled;
    const exposure = uint64(stake * BigInt(finalityDelay(this.state)));
    return cancelled + exposure / penaltyParameter(this.state, "inactivityPenaltyQuotient");
  }

  /** What a leak takes even from a perfect voter. */
  leakPenalty(stake: bigint): bigint {
    return this.isLeaking ? BigInt(BASE_REWARDS_PER_EPOCH) * this.baseReward(stake) - this.proposerReward(stake) : 0n;
  }

  inclusionReward(stake: bigint, delay: bigint): bigint {
    return (this.baseReward(stake) - this.proposerReward(stake)) / delay;
  }

  /** What attesters and proposers earn for each vote's earliest inclusion, by validator. */
  inclusionRewards(): Map<number, bigint> {
    const { state } = this;
    const attestations =
      state.epoch === GENESIS_EPOCH ? state.currentEpochAttestations : state.previousEpochAttestations;
    const earliest = new Map<number, Value<"PendingAttestation">>();
    for (const attestation of attestations) {
      for (const index of pendingAttesters(state, attestation)) {
        const known = earliest.get(index);
        if (known === undefined || attestation.inclusionDelay < known.inclusionDelay) earliest.set(index, attestation);
      }
    }

    const rewards = new Map<number, bigint>();
    const add = (index: number, reward: bigint): void => void rewards.set(index, (rewards.get(index) ?? 0n) + reward);
    for (const [index, { proposerIndex, inclusionDelay }] of earliest) {
      if (state.validators.isSlashed(index)) continue;
      check(inclusionDelay > 0n, "attestation_is_not_early");
      add(validatorIndex(state, proposerIndex), this.proposerReward(this.stakeOf(index)));
      add(index, this.inclusionReward(this.stakeOf(index), inclusionDelay));
    }
    return rewards;
  }

  private stakeOf(index: number): bigint {
    return this.state.validators.effectiveBalance.getExact(index);
  }

  private baseReward(stake: bigint): bigint {
    const scaled = stake * BigInt(this.state.spec.preset.BASE_REWARD_FACTOR);
    return uint64(scaled) / this.rootOfTotal / BigInt(BASE_REWARDS_PER_EPOCH);
  }

  private proposerReward(stake: bigint): bigint {
    return this.baseReward(stake) / BigInt(this.state.spec.preset.PROPOSER_REWARD_QUOTIENT);
  }
}

export function processRewardsAndPenalties(state: BeaconState<"phase0">, survey: EpochSurvey): void {
  if (state.epoch === GENESIS_EPOCH) return;
  const rewards = new Phase0Rewards(state, survey);
  // All rewards come before all penalties, so only the net change can meet the floor at zero.
  const changes = rewards.inclusionRewards();
  for (const [position, index] of survey.eligible.entries()) {
    const flags = survey.eligibleFlags[position];
    let change = (changes.get(index) ?? 0n) - rewards.inactivityPenalty(index, flags);
    for (const flag of survey.previousStake.keys()) change += rewards.flagDelta(index, flags, flag);
    changes.set(index, change);
  }
  for (const [index, change] of changes) {
    state.balances.setExact(index, uint64(maxBigint(0n, state.balances.getExact(index) + change)));
  }
}
