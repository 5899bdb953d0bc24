import { bytesEqual, merkleBranchRoot } from "@cresset/crypto";
import { minBigint, UINT64_MAX, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { effectiveBalanceFor, increaseBalance } from "../balances.ts";
import type { DepositDomain } from "../caches/deposit-signatures.ts";
import { cachesOf, findValidator } from "../caches/shared-caches.ts";
import { check, uint64 } from "../errors.ts";
import { rulesOf } from "../rules.ts";

/** A bad one leaves the block valid and only voids the deposit, so it cannot wait for the block's batch. */
export function isValidDepositSignature(
  state: BeaconState,
  deposit: Value<"DepositData">,
  domain: DepositDomain = "DEPOSIT",
): boolean {
  return cachesOf(state).depositSignatures.isValid(state.spec, deposit, domain);
}

export function addValidator(
  state: BeaconState,
  { pubkey, withdrawalCredentials, amount }: Value<"DepositMessage">,
): void {
  state.validators.push({
    pubkey,
    withdrawalCredentials,
    effectiveBalance: effectiveBalanceFor(state, amount, withdrawalCredentials[0]),
    slashed: false,
    activationEligibilityEpoch: UINT64_MAX,
    activationEpoch: UINT64_MAX,
    exitEpoch: UINT64_MAX,
    withdrawableEpoch: UINT64_MAX,
  });
  state.balances.push(amount);
}

export function applyDeposit(state: BeaconState, deposit: Value<"DepositData">): void {
  const index = findValidator(state, deposit.pubkey);
  if (index !== undefined) increaseBalance(state, index, deposit.amount);
  else if (isValidDepositSignature(state, deposit)) rulesOf(state).addValidator(state, deposit);
}

export function expectedDepositCount(state: BeaconState): bigint {
  return minBigint(
    BigInt(state.spec.preset.MAX_DEPOSITS),
    uint64(state.eth1Data.depositCount - state.eth1DepositIndex),
  );
}

export function processDeposit(state: BeaconState, { proof, data }: Value<"Deposit">): void {
  const leaf = state.spec.types.phase0.DepositData.hashTreeRoot(data);
  check(bytesEqual(merkleBranchRoot(leaf, proof, state.eth1DepositIndex), state.eth1Data.depositRoot), "deposit_proof");
  state.eth1DepositIndex = uint64(state.eth1DepositIndex + 1n);
  rulesOf(state).applyDeposit(state, data);
}
