import { bytesEqual } from "@cresset/crypto";
import { COMPOUNDING_WITHDRAWAL_PREFIX, FULL_EXIT_REQUEST_AMOUNT, minBigint, type Value } from "@cresset/spec";
import { isActiveValidator, validatorIndex } from "../accessors.ts";
import { findValidator } from "../caches/shared-caches.ts";
import { WithdrawalPlan } from "../capella/withdrawal-plan.ts";
import { balanceAfter, hasExecutionCredential, sweepValidators, withdrawalAddress } from "../capella/withdrawals.ts";
import { check, uint64 } from "../errors.ts";
import {
  hasServedLongEnough,
  isExiting,
  processVoluntaryExit as processPhase0VoluntaryExit,
  scheduleExit,
} from "../phase0/exits.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { consumeChurn } from "./churn.ts";

type State = StateFrom<"electra">;

export function pendingBalanceToWithdraw({ pendingPartialWithdrawals: queue }: State, index: number): bigint {
  const positions = queue.indicesWhere("validatorIndex", BigInt(index));
  return uint64(positions.reduce((total, position) => total + queue.get(position).amount, 0n));
}

export function isCompounding(state: State, index: number): boolean {
  return state.validators.withdrawalPrefix(index) === COMPOUNDING_WITHDRAWAL_PREFIX;
}

export function isActiveAndStaying(state: State, index: number): boolean {
  return isActiveValidator(state, index, state.epoch) && !isExiting(state, index);
}

/** Whether a request from the execution layer comes from the address that the validator withdraws to. */
export function isAuthorizedBy(state: State, index: number, address: Uint8Array): boolean {
  return hasExecutionCredential(state, index) && bytesEqual(withdrawalAddress(state, index), address);
}

export function initiateValidatorExit(state: State, index: number): void {
  if (isExiting(state, index)) return;
  scheduleExit(state, index, consumeChurn(state, "exit", state.validators.effectiveBalance.getExact(index)));
}

export function processVoluntaryExit(
  state: State,
  exit: Value<"SignedVoluntaryExit">,
  signatures: SignatureBatch,
): void {
  const index = validatorIndex(state, exit.message.validatorIndex);
  check(pendingBalanceToWithdraw(state, index) === 0n, "validator_has_no_pending_withdrawals");
  processPhase0VoluntaryExit(state, exit, signatures);
}

export function takePartialWithdrawals(state: State, plan: WithdrawalPlan): void {
  const { preset } = state.spec;
  const limit = Math.min(
    plan.withdrawals.length + preset.MAX_PENDING_PARTIALS_PER_WITHDRAWALS_SWEEP,
    preset.MAX_WITHDRAWALS_PER_PAYLOAD - 1,
  );
  for (const pending of state.pendingPartialWithdrawals) {
    if (pending.withdrawableEpoch > state.epoch || plan.withdrawals.length >= limit) break;
    const index = validatorIndex(state, pending.validatorIndex);
    const excess = balanceAfter(state, plan, index) - BigInt(preset.MIN_ACTIVATION_BALANCE);
    const isFunded = state.validators.effectiveBalance.get(index) >= preset.MIN_ACTIVATION_BALANCE;
    if (isFunded && excess > 0n && !isExiting(state, index)) {
      plan.add(pending.validatorIndex, withdrawalAddress(state, index), minBigint(excess, pending.amount));
    }
    plan.partialWithdrawalsRead++;
  }
}

export function planWithdrawals(state: State): WithdrawalPlan {
  const plan = new WithdrawalPlan(state.nextWithdrawalIndex);
  takePartialWithdrawals(state, plan);
  sweepValidators(state, plan);
  return plan;
}

/** A request that breaks a condition is dropped, and the block stays valid. */
export function processWithdrawalRequest(state: State, request: Value<"WithdrawalRequest">): void {
  const { preset, config } = state.spec;
  const isFullExit = request.amount === FULL_EXIT_REQUEST_AMOUNT;
  if (!isFullExit && state.pendingPartialWithdrawals.length === preset.PENDING_PARTIAL_WITHDRAWALS_LIMIT) return;
  const index = findValidator(state, request.validatorPubkey);
  if (index === undefined || !isAuthorizedBy(state, index, request.sourceAddress)) return;
  if (!isActiveAndStaying(state, index) || !hasServedLongEnough(state, index)) return;

  const pending = pendingBalanceToWithdraw(state, index);
  if (isFullExit) {
    if (pending === 0n) initiateValidatorExit(state, index);
    return;
  }
  const isFunded = state.validators.effectiveBalance.get(index) >= preset.MIN_ACTIVATION_BALANCE;
  const excess = state.balances.getExact(index) - uint64(BigInt(preset.MIN_ACTIVATION_BALANCE) + pending);
  if (!isCompounding(state, index) || !isFunded || excess <= 0n) return;
  const amount = minBigint(excess, request.amount);
  state.pendingPartialWithdrawals.push({
    validatorIndex: BigInt(index),
    amount,
    withdrawableEpoch: uint64(consumeChurn(state, "exit", amount) + BigInt(config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY)),
  });
}
