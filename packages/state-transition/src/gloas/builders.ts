import { bytesEqual } from "@cresset/crypto";
import { BUILDER_WITHDRAWAL_PREFIX, PAYLOAD_BUILDER_VERSION, UINT64_MAX, type Value } from "@cresset/spec";
import { addressIn } from "../capella/withdrawals.ts";
import { check, uint64 } from "../errors.ts";
import { isValidDepositSignature } from "../phase0/deposits.ts";
import type { StateFrom } from "../state-types.ts";

type State = StateFrom<"gloas">;
type Builder = Value<"Builder">;

export function builderAt(state: State, index: bigint): Builder {
  check(index < state.builders.length, "builder_exists", () => `index ${index}`);
  return state.builders.get(Number(index));
}

export function isActiveBuilder(state: State, builder: Builder): boolean {
  return builder.depositEpoch < state.finalizedCheckpoint.epoch && builder.withdrawableEpoch === UINT64_MAX;
}

/** What a builder owes for bids that are settled or may yet be. */
function pendingBuilderDebt(state: State, index: bigint): bigint {
  const queue = state.builderPendingWithdrawals;
  const settled = queue.indicesWhere("builderIndex", index).map((position) => queue.get(position));
  const unsettled = Array.from(state.builderPendingPayments, (payment) => payment.withdrawal);
  const debts = [...settled, ...unsettled.filter((withdrawal) => withdrawal.builderIndex === index)];
  return uint64(debts.reduce((total, { amount }) => total + amount, 0n));
}

export function canBuilderCoverBid(state: State, index: bigint, amount: bigint): boolean {
  const reserved = uint64(BigInt(state.spec.preset.MIN_DEPOSIT_AMOUNT) + pendingBuilderDebt(state, index));
  return builderAt(state, index).balance >= reserved + amount;
}

export function hasBuilderCredentials({ withdrawalCredentials }: Value<"DepositMessage">): boolean {
  return withdrawalCredentials[0] === BUILDER_WITHDRAWAL_PREFIX;
}

export function builderFromDeposit(state: State, deposit: Value<"DepositMessage">, slot: bigint): Builder {
  return {
    pubkey: deposit.pubkey,
    version: PAYLOAD_BUILDER_VERSION,
    executionAddress: addressIn(deposit.withdrawalCredentials),
    balance: deposit.amount,
    depositEpoch: slot / BigInt(state.spec.preset.SLOTS_PER_EPOCH),
    withdrawableEpoch: UINT64_MAX,
  };
}

function builderWithdrawableEpoch(state: State): bigint {
  return BigInt(state.epoch + state.spec.config.MIN_BUILDER_WITHDRAWABILITY_DELAY);
}

export function processBuilderDepositRequest(state: State, request: Value<"BuilderDepositRequest">): void {
  if (!hasBuilderCredentials(request)) return;
  const { builders } = state;
  const index = builders.indicesWhere("pubkey", request.pubkey).at(0);
  if (index !== undefined) {
    const builder = builders.get(index);
    const wasSwept = builder.withdrawableEpoch !== UINT64_MAX && builder.balance === 0n;
    const withdrawableEpoch = wasSwept ? builderWithdrawableEpoch(state) : builder.withdrawableEpoch;
    builders.set(index, { ...builder, withdrawableEpoch, balance: uint64(builder.balance + request.amount) });
    return;
  }

  if (!isValidDepositSignature(state, request, "BUILDER_DEPOSIT")) return;
  const builder = builderFromDeposit(state, request, state.exactSlot);
  const vacant = builders
    .indicesWhere("balance", 0n)
    .find((each) => builders.get(each).withdrawableEpoch <= state.epoch);
  if (vacant === undefined) builders.push(builder);
  else builders.set(vacant, builder);
}

export function processBuilderExitRequest(state: State, request: Value<"BuilderExitRequest">): void {
  const index = state.builders.indicesWhere("pubkey", request.pubkey).at(0);
  if (index === undefined) return;
  const builder = state.builders.get(index);
  if (!isActiveBuilder(state, builder) || !bytesEqual(builder.executionAddress, request.sourceAddress)) return;
  if (pendingBuilderDebt(state, BigInt(index)) !== 0n) return;
  state.builders.set(index, { ...builder, withdrawableEpoch: builderWithdrawableEpoch(state) });
}
