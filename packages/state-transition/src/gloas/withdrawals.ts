import { bytesEqual } from "@cresset/crypto";
import { BUILDER_INDEX_FLAG, maxBigint } from "@cresset/spec";
import { validatorIndex } from "../accessors.ts";
import { decreaseBalance } from "../balances.ts";
import { WithdrawalPlan } from "../capella/withdrawal-plan.ts";
import { advanceWithdrawalCursors, sweepValidators } from "../capella/withdrawals.ts";
import { takePartialWithdrawals } from "../electra/withdrawals.ts";
import type { StateFrom } from "../state-types.ts";
import { builderAt } from "./builders.ts";

type State = StateFrom<"gloas">;

/** The last place is kept for the validator sweep. */
function hasRoom(state: State, plan: WithdrawalPlan): boolean {
  return plan.withdrawals.length < state.spec.preset.MAX_WITHDRAWALS_PER_PAYLOAD - 1;
}

function takeBuilderWithdrawals(state: State, plan: WithdrawalPlan): void {
  for (const { builderIndex, feeRecipient, amount } of state.builderPendingWithdrawals) {
    if (!hasRoom(state, plan)) break;
    plan.add(builderIndex | BUILDER_INDEX_FLAG, feeRecipient, amount);
    plan.builderWithdrawalsRead++;
  }
}

function sweepBuilders(state: State, plan: WithdrawalPlan): void {
  const count = Math.min(state.builders.length, state.spec.preset.MAX_BUILDERS_PER_WITHDRAWALS_SWEEP);
  let index = state.nextWithdrawalBuilderIndex;
  for (; plan.buildersSwept < count && hasRoom(state, plan); plan.buildersSwept++) {
    const builder = builderAt(state, index);
    if (builder.withdrawableEpoch <= state.epoch) {
      const balance = builder.balance - plan.withdrawnFrom(index | BUILDER_INDEX_FLAG);
      if (balance > 0n) plan.add(index | BUILDER_INDEX_FLAG, builder.executionAddress, balance);
    }
    index = (index + 1n) % BigInt(state.builders.length);
  }
}

export function planWithdrawals(state: State): WithdrawalPlan {
  const plan = new WithdrawalPlan(state.nextWithdrawalIndex);
  takeBuilderWithdrawals(state, plan);
  takePartialWithdrawals(state, plan);
  sweepBuilders(state, plan);
  sweepValidators(state, plan);
  return plan;
}

function withdraw(state: State, flaggedIndex: bigint, amount: bigint): void {
  if ((flaggedIndex & BUILDER_INDEX_FLAG) === 0n) {
    decreaseBalance(state, validatorIndex(state, flaggedIndex), amount);
    return;
  }
  const index = flaggedIndex & ~BUILDER_INDEX_FLAG;
  const builder = builderAt(state, index);
  state.builders.set(Number(index), { ...builder, balance: maxBigint(0n, builder.balance - amount) });
}

export function processWithdrawals(state: State): void {
  // After an empty parent, the withdrawals that it was to pay out are still due.
  if (!bytesEqual(state.latestBlockHash, state.latestExecutionPayloadBid.blockHash)) return;
  const plan = planWithdrawals(state);
  for (const each of plan.withdrawals) withdraw(state, each.validatorIndex, each.amount);
  state.payloadExpectedWithdrawals = plan.withdrawals;
  state.builderPendingWithdrawals = state.builderPendingWithdrawals.shifted(plan.builderWithdrawalsRead);
  if (state.builders.length > 0) {
    const next = state.nextWithdrawalBuilderIndex + BigInt(plan.buildersSwept);
    state.nextWithdrawalBuilderIndex = next % BigInt(state.builders.length);
  }
  advanceWithdrawalCursors(state, plan);
}
