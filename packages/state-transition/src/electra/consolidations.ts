import { COMPOUNDING_WITHDRAWAL_PREFIX, minBigint, type Value } from "@cresset/spec";
import { validatorIndex } from "../accessors.ts";
import { decreaseBalance, increaseBalance } from "../balances.ts";
import { findValidator } from "../caches/shared-caches.ts";
import { hasServedLongEnough, scheduleExit } from "../phase0/exits.ts";
import type { StateFrom } from "../state-types.ts";
import { churnLimits, consumeChurn } from "./churn.ts";
import { queueExcessActiveBalance } from "./deposits.ts";
import { isActiveAndStaying, isAuthorizedBy, isCompounding, pendingBalanceToWithdraw } from "./withdrawals.ts";

type State = StateFrom<"electra">;

function switchToCompounding(state: State, index: number): void {
  const credentials = state.validators.withdrawalCredentials(index);
  credentials[0] = COMPOUNDING_WITHDRAWAL_PREFIX;
  state.validators.setWithdrawalCredentials(index, credentials);
  queueExcessActiveBalance(state, index);
}

/** A request that breaks a condition is dropped, and the block stays valid. */
export function processConsolidationRequest(state: State, request: Value<"ConsolidationRequest">): void {
  const { preset } = state.spec;
  const source = findValidator(state, request.sourcePubkey);
  const target = findValidator(state, request.targetPubkey);
  if (source === undefined || target === undefined) return;
  if (!isAuthorizedBy(state, source, request.sourceAddress) || !isActiveAndStaying(state, source)) return;
  if (source === target) {
    if (!isCompounding(state, source)) switchToCompounding(state, source);
    return;
  }

  if (state.pendingConsolidations.length === preset.PENDING_CONSOLIDATIONS_LIMIT) return;
  if (churnLimits(state).consolidation <= preset.MIN_ACTIVATION_BALANCE) return;
  if (!isCompounding(state, target) || !isActiveAndStaying(state, target)) return;
  if (!hasServedLongEnough(state, source) || pendingBalanceToWithdraw(state, source) > 0n) return;
  scheduleExit(state, source, consumeChurn(state, "consolidation", state.validators.effectiveBalance.getExact(source)));
  state.pendingConsolidations.push({ sourceIndex: BigInt(source), targetIndex: BigInt(target) });
}

export function processPendingConsolidations(state: State): void {
  const { validators, balances } = state;
  let count = 0;
  for (const { sourceIndex, targetIndex } of state.pendingConsolidations) {
    const source = validatorIndex(state, sourceIndex);
    if (!validators.isSlashed(source)) {
      if (validators.withdrawableEpoch.get(source) > state.epoch + 1) break;
      const amount = minBigint(balances.getExact(source), validators.effectiveBalance.getExact(source));
      decreaseBalance(state, source, amount);
      increaseBalance(state, validatorIndex(state, targetIndex), amount);
    }
    count++;
  }
  state.pendingConsolidations = state.pendingConsolidations.shifted(count);
}
