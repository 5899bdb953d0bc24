// A bid's payment waits in a window of two epochs until its payload is built on, or its block gathers a quorum.
import { BUILDER_PAYMENT_THRESHOLD_DENOMINATOR, BUILDER_PAYMENT_THRESHOLD_NUMERATOR } from "@cresset/spec";
import { previousEpoch } from "../accessors.ts";
import { totalActiveBalance } from "../balances.ts";
import { slashValidator as slashPhase0Validator } from "../phase0/slashings.ts";
import type { StateFrom } from "../state-types.ts";

type State = StateFrom<"gloas">;

/** Where the payment for a slot of the current or the previous epoch is. */
export function paymentPosition({ spec, epoch }: State, slot: number): number {
  const { SLOTS_PER_EPOCH } = spec.preset;
  return (spec.epochAt(slot) === epoch ? SLOTS_PER_EPOCH : 0) + (slot % SLOTS_PER_EPOCH);
}

function clearPayment({ builderPendingPayments }: State, position: number): void {
  builderPendingPayments.set(position, builderPendingPayments.type.defaultValue());
}

/** Queues the payment for the latest bid, whose block is at `slot`. */
export function settleLatestBid(state: State, slot: number): void {
  const epoch = state.spec.epochAt(slot);
  if (epoch === state.epoch || epoch === previousEpoch(state)) {
    const position = paymentPosition(state, slot);
    const { withdrawal } = state.builderPendingPayments.get(position);
    if (withdrawal.amount > 0n) state.builderPendingWithdrawals.push(withdrawal);
    clearPayment(state, position);
    return;
  }
  // The payment has left the window.
  const { feeRecipient, value, builderIndex } = state.latestExecutionPayloadBid;
  if (value > 0n) state.builderPendingWithdrawals.push({ feeRecipient, amount: value, builderIndex });
}

export function processBuilderPendingPayments(state: State): void {
  const { SLOTS_PER_EPOCH } = state.spec.preset;
  const payments = state.builderPendingPayments;
  const stakePerSlot = totalActiveBalance(state) / BigInt(SLOTS_PER_EPOCH);
  const quorum = (stakePerSlot * BUILDER_PAYMENT_THRESHOLD_NUMERATOR) / BUILDER_PAYMENT_THRESHOLD_DENOMINATOR;
  for (let position = 0; position < SLOTS_PER_EPOCH; position++) {
    const { weight, withdrawal } = payments.get(position);
    if (weight >= quorum) state.builderPendingWithdrawals.push(withdrawal);
  }
  const empty = Array.from({ length: SLOTS_PER_EPOCH }, () => payments.type.defaultValue());
  state.builderPendingPayments = payments.shifted(SLOTS_PER_EPOCH, empty);
}

export function slashValidator(state: State, index: number): void {
  slashPhase0Validator(state, index);
  for (const position of state.builderPendingPayments.indicesWhere("proposerIndex", BigInt(index))) {
    clearPayment(state, position);
  }
}
