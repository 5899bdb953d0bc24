import { G2_POINT_AT_INFINITY } from "@cresset/crypto";
import { GENESIS_SLOT, maxBigint, minBigint, UNSET_DEPOSIT_REQUESTS_START_INDEX, type Value } from "@cresset/spec";
import { findValidator } from "../caches/shared-caches.ts";
import { uint64 } from "../errors.ts";
import { applyDeposit as creditDeposit, isValidDepositSignature } from "../phase0/deposits.ts";
import { isExiting } from "../phase0/exits.ts";
import { rulesOf } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { churnLimits } from "./churn.ts";

type State = StateFrom<"electra">;

/** The slot that marks a pending deposit which no request made. */
const NOT_A_REQUEST = BigInt(GENESIS_SLOT);

export function applyDeposit(state: State, deposit: Value<"DepositData">): void {
  if (findValidator(state, deposit.pubkey) === undefined) {
    if (!isValidDepositSignature(state, deposit)) return;
    rulesOf(state).addValidator(state, { ...deposit, amount: 0n });
  }
  state.pendingDeposits.push({ ...deposit, slot: NOT_A_REQUEST });
}

export function expectedDepositCount(state: State): bigint {
  const limit = minBigint(state.eth1Data.depositCount, state.depositRequestsStartIndex);
  return minBigint(BigInt(state.spec.preset.MAX_DEPOSITS), maxBigint(0n, limit - state.eth1DepositIndex));
}

export function queueDepositRequest(state: State, request: Value<"DepositRequest">): void {
  state.pendingDeposits.push({ ...request, slot: state.exactSlot });
}

export function processDepositRequest(state: State, request: Value<"DepositRequest">): void {
  if (state.depositRequestsStartIndex === UNSET_DEPOSIT_REQUESTS_START_INDEX) {
    state.depositRequestsStartIndex = request.index;
  }
  queueDepositRequest(state, request);
}

/** Takes all but `kept` from a validator's balance and sends it through the deposit queue. */
export function requeueBalance(state: State, index: number, kept: bigint): void {
  const { validators, balances } = state;
  state.pendingDeposits.push({
    pubkey: validators.pubkey(index),
    withdrawalCredentials: validators.withdrawalCredentials(index),
    amount: balances.getExact(index) - kept,
    signature: G2_POINT_AT_INFINITY,
    slot: NOT_A_REQUEST,
  });
  balances.setExact(index, kept);
}

export function queueExcessActiveBalance(state: State, index: number): void {
  const { MIN_ACTIVATION_BALANCE } = state.spec.preset;
  if (state.balances.get(index) > MIN_ACTIVATION_BALANCE) requeueBalance(state, index, BigInt(MIN_ACTIVATION_BALANCE));
}

/** Works through the queue as far as finality and churn allow, and no further than a deposit past `lastSlot`. */
export function processDepositsUpTo(state: State, lastSlot: bigint): void {
  const available = uint64(state.depositBalanceToConsume + churnLimits(state).activation);
  const postponed: Value<"PendingDeposit">[] = [];
  let [consumed, count, isChurnLimitReached] = [0n, 0, false];

  for (const deposit of state.pendingDeposits) {
    if (deposit.slot > lastSlot || count >= state.spec.preset.MAX_PENDING_DEPOSITS_PER_EPOCH) break;
    const index = findValidator(state, deposit.pubkey);
    if (index !== undefined && state.validators.withdrawableEpoch.get(index) <= state.epoch) {
      // This balance will never be active, so it takes no churn.
      creditDeposit(state, deposit);
    } else if (index !== undefined && isExiting(state, index)) {
      postponed.push(deposit);
    } else {
      isChurnLimitReached = uint64(consumed + deposit.amount) > available;
      if (isChurnLimitReached) break;
      consumed += deposit.amount;
      creditDeposit(state, deposit);
    }
    count++;
  }
  state.pendingDeposits = state.pendingDeposits.shifted(count, postponed);
  state.depositBalanceToConsume = isChurnLimitReached ? available - consumed : 0n;
}

export function finalizedSlot(state: State): bigint {
  return state.finalizedCheckpoint.epoch * BigInt(state.spec.preset.SLOTS_PER_EPOCH);
}

export function processPendingDeposits(state: State): void {
  const isBridgeDrained = state.eth1DepositIndex >= state.depositRequestsStartIndex;
  processDepositsUpTo(state, isBridgeDrained ? finalizedSlot(state) : NOT_A_REQUEST);
}
