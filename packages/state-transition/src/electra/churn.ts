import { maxBigint, minBigint } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { activationExitEpoch } from "../accessors.ts";
import { totalActiveBalance } from "../balances.ts";
import { check, uint64 } from "../errors.ts";
import { SAFETY_DECAY } from "../phase0/weak-subjectivity.ts";
import { type ChurnLimits, rulesOf } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";

/** A share of the active stake, in whole increments. */
export function shareOfStake(state: BeaconState, quotient: bigint, least: bigint): bigint {
  const churn = maxBigint(least, totalActiveBalance(state) / quotient);
  return churn - (churn % BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT));
}

export function electraChurnLimits(state: BeaconState): ChurnLimits {
  const { config } = state.spec;
  const total = shareOfStake(state, config.CHURN_LIMIT_QUOTIENT, config.MIN_PER_EPOCH_CHURN_LIMIT_ELECTRA);
  const exit = minBigint(config.MAX_PER_EPOCH_ACTIVATION_EXIT_CHURN_LIMIT, total);
  return { activation: exit, exit, consolidation: total - exit };
}

export function churnLimits(state: StateFrom<"electra">): ChurnLimits {
  return rulesOf(state).churnLimits?.(state) ?? electraChurnLimits(state);
}

const QUEUE_FIELDS = {
  exit: { epoch: "earliestExitEpoch", allowance: "exitBalanceToConsume" },
  consolidation: { epoch: "earliestConsolidationEpoch", allowance: "consolidationBalanceToConsume" },
} as const;

/** Books `amount` into the exit or the consolidation queue, and gives the epoch in which it leaves. */
export function consumeChurn(state: StateFrom<"electra">, queue: "exit" | "consolidation", amount: bigint): bigint {
  const fields = QUEUE_FIELDS[queue];
  const perEpoch = churnLimits(state)[queue];
  let epoch = maxBigint(state[fields.epoch], BigInt(activationExitEpoch(state)));
  let allowance = state[fields.epoch] < epoch ? perEpoch : state[fields.allowance];
  if (amount > allowance) {
    check(perEpoch > 0n, "churn_limit_is_positive");
    const furtherEpochs = (amount - allowance - 1n) / perEpoch + 1n;
    epoch = uint64(epoch + furtherEpochs);
    allowance = uint64(allowance + furtherEpochs * perEpoch);
  }
  state[fields.allowance] = allowance - amount;
  state[fields.epoch] = epoch;
  return epoch;
}

/** The weak subjectivity period, given how much stake can change hands in an epoch. */
export function periodForChurn(state: BeaconState, churn: bigint): number {
  const epochs = (SAFETY_DECAY * totalActiveBalance(state)) / (200n * maxBigint(churn, 1n));
  return state.spec.config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY + Number(epochs);
}
