import { bytesEqual, sha256, singleKeySet } from "@cresset/crypto";
import {
  BLS_WITHDRAWAL_PREFIX,
  computeDomain,
  computeSigningRoot,
  ETH1_ADDRESS_WITHDRAWAL_PREFIX,
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { validatorIndex } from "../accessors.ts";
import { check } from "../errors.ts";
import type { SignatureBatch } from "../signature-batch.ts";

export function executionCredentials(address: Uint8Array): Uint8Array {
  const credentials = new Uint8Array(32);
  credentials[0] = ETH1_ADDRESS_WITHDRAWAL_PREFIX;
  credentials.set(address, credentials.length - address.length);
  return credentials;
}

export function processBlsToExecutionChange(
  state: BeaconState,
  { message, signature }: Value<"SignedBLSToExecutionChange">,
  signatures: SignatureBatch,
): void {
  const { spec, validators } = state;
  const index = validatorIndex(state, message.validatorIndex);
  const credentials = validators.withdrawalCredentials(index);
  check(credentials[0] === BLS_WITHDRAWAL_PREFIX, "credentials_are_bls");
  check(bytesEqual(credentials.subarray(1), sha256(message.fromBlsPubkey).subarray(1)), "credentials_match_key");
  const domain = computeDomain(
    "BLS_TO_EXECUTION_CHANGE",
    spec.config.GENESIS_FORK_VERSION,
    state.genesisValidatorsRoot,
  );
  const signingRoot = computeSigningRoot(spec.types.capella.BLSToExecutionChange.hashTreeRoot(message), domain);
  signatures.add("credential_change_signature", singleKeySet(message.fromBlsPubkey, signingRoot, signature));
  validators.setWithdrawalCredentials(index, executionCredentials(message.toExecutionAddress));
}
