// The gossip rules for exits, slashings and credential changes, each in the specification's order.
import { bytesEqual, type SignatureSet, sha256, singleKeySet } from "@cresset/crypto";
import {
  BLS_WITHDRAWAL_PREFIX,
  computeDomain,
  computeSigningRoot,
  FAR_FUTURE_EPOCH,
  ignore,
  narrow,
  type Refusal,
  type RuleName,
  reject,
  type SlotClock,
  type Spec,
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  attestationSignatureSet,
  equivocatingIndices,
  headerSignatureSet,
  InvalidTransition,
  isActiveValidator,
  isSlashableValidator,
  rulesOf,
  SignatureBatch,
  validatorSignatureSet,
} from "@cresset/state-transition";
import { isFutureSlot } from "./timing.ts";

export interface OperationRules<Operation> {
  readonly repeatRule: RuleName;
  readonly signatureRule: RuleName;
  /** Comes before any work that grows with the operation. */
  checkSize?(spec: Spec, operation: Operation): Refusal | undefined;
  /** Those whom it acts on. They need not exist. */
  subjects(operation: Operation): number[];
  /** Every rule but those of repeats and signatures, against the head's state. */
  check(state: BeaconState, operation: Operation, clock: SlotClock): Refusal | undefined;
  /** For an operation that has passed `check`. */
  signatureSets(state: BeaconState, operation: Operation): SignatureSet[];
  /** Whether such an operation can still do anything to a validator that exists. */
  canAffect(state: BeaconState, validator: number): boolean;
  /** Roughly the bytes that it takes in memory. */
  sizeOf(operation: Operation): number;
}

const SMALL_OPERATION_BYTES = 1024;
const BYTES_PER_INDEX = 32;

function isUnknown(state: BeaconState, validator: bigint): boolean {
  return validator >= state.validators.length;
}

function hasNoExit({ validators }: BeaconState, validator: number): boolean {
  return validators.exitEpoch.get(validator) === FAR_FUTURE_EPOCH;
}

function hasBlsCredentials({ validators }: BeaconState, validator: number): boolean {
  return validators.withdrawalCredentials(validator)[0] === BLS_WITHDRAWAL_PREFIX;
}

export const EXIT_RULES: OperationRules<Value<"SignedVoluntaryExit">> = {
  repeatRule: "exit_already_seen",
  signatureRule: "exit_signature",
  subjects: ({ message }) => [narrow(message.validatorIndex)],
  check(state, { message }, clock) {
    const { spec, validators, epoch } = state;
    const validator = narrow(message.validatorIndex);
    const who = `validator ${message.validatorIndex}`;
    if (isFutureSlot(clock, spec.startSlot(narrow(message.epoch)))) {
      return ignore("exit_future_epoch", `epoch ${message.epoch} has not begun`);
    }
    if (isUnknown(state, message.validatorIndex)) return reject("exit_validator_unknown", `there is no ${who}`);
    if (!hasNoExit(state, validator)) return ignore("exit_already_initiated", `${who} has an exit epoch`);
    if (!isActiveValidator(state, validator, epoch)) return reject("exit_validator_inactive", `${who} is not active`);
    const firstEpoch = validators.activationEpoch.get(validator) + spec.config.SHARD_COMMITTEE_PERIOD;
    return epoch < firstEpoch ? reject("exit_too_soon", `${who} can exit from epoch ${firstEpoch}`) : undefined;
  },
  signatureSets(state, { message, signature }) {
    const domain = rulesOf(state).voluntaryExitDomain(state, narrow(message.epoch));
    const signingRoot = computeSigningRoot(state.spec.types.phase0.VoluntaryExit.hashTreeRoot(message), domain);
    return [validatorSignatureSet(state, narrow(message.validatorIndex), signingRoot, signature)];
  },
  canAffect: hasNoExit,
  sizeOf: () => SMALL_OPERATION_BYTES,
};

export const PROPOSER_SLASHING_RULES: OperationRules<Value<"ProposerSlashing">> = {
  repeatRule: "proposer_slashing_already_seen",
  signatureRule: "proposer_slashing_signature",
  subjects: ({ signedHeader1 }) => [narrow(signedHeader1.message.proposerIndex)],
  check(state, { signedHeader1: { message: first }, signedHeader2: { message: second } }) {
    const who = `validator ${first.proposerIndex}`;
    if (first.slot !== second.slot) return reject("proposer_slashing_slots_differ");
    if (first.proposerIndex !== second.proposerIndex) return reject("proposer_slashing_proposers_differ");
    if (state.spec.types.phase0.BeaconBlockHeader.equals(first, second)) return reject("proposer_slashing_same_header");
    if (isUnknown(state, first.proposerIndex)) return reject("proposer_slashing_validator_unknown", who);
    const isSlashable = isSlashableValidator(state, narrow(first.proposerIndex));
    return isSlashable ? undefined : reject("proposer_slashing_not_slashable", who);
  },
  signatureSets: (state, { signedHeader1, signedHeader2 }) =>
    [signedHeader1, signedHeader2].map((header) => headerSignatureSet(state, header)),
  canAffect: isSlashableValidator,
  sizeOf: () => 4 * SMALL_OPERATION_BYTES,
};

function equivocatorsIn(state: BeaconState, slashing: Value<"AttesterSlashing">): Uint32Array | Refusal {
  try {
    return equivocatingIndices(state, slashing, new SignatureBatch());
  } catch (error) {
    if (!(error instanceof InvalidTransition)) throw error;
    if (error.rule === "attestations_conflict") return reject("attester_slashing_no_conflict");
    if (error.rule === "validator_exists") return reject("attester_slashing_validator_unknown", error.detail);
    return reject("attester_slashing_indices", error.message);
  }
}

export const ATTESTER_SLASHING_RULES: OperationRules<Value<"AttesterSlashing">> = {
  repeatRule: "attester_slashing_already_seen",
  signatureRule: "attester_slashing_signature",
  /** Gloas's lists have no limit of their own. */
  checkSize({ preset }, { attestation1, attestation2 }) {
    const limit = preset.MAX_VALIDATORS_PER_COMMITTEE * preset.MAX_COMMITTEES_PER_SLOT;
    const longest = Math.max(attestation1.attestingIndices.length, attestation2.attestingIndices.length);
    return longest > limit ? reject("attester_slashing_indices", `${longest}, where the limit is ${limit}`) : undefined;
  },
  subjects({ attestation1, attestation2 }) {
    const second = new Set(attestation2.attestingIndices.map(narrow));
    return attestation1.attestingIndices.map(narrow).filter((validator) => second.has(validator));
  },
  check(state, slashing) {
    const found = equivocatorsIn(state, slashing);
    if ("kind" in found) return found;
    const isAnySlashable = found.some((validator) => isSlashableValidator(state, validator));
    return isAnySlashable ? undefined : reject("attester_slashing_not_slashable");
  },
  signatureSets: (state, { attestation1, attestation2 }) =>
    [attestation1, attestation2].map((attestation) =>
      attestationSignatureSet(state, Uint32Array.from(attestation.attestingIndices, narrow), attestation),
    ),
  canAffect: isSlashableValidator,
  sizeOf: ({ attestation1, attestation2 }) =>
    4 * SMALL_OPERATION_BYTES +
    BYTES_PER_INDEX * (attestation1.attestingIndices.length + attestation2.attestingIndices.length),
};

export const CREDENTIAL_CHANGE_RULES: OperationRules<Value<"SignedBLSToExecutionChange">> = {
  repeatRule: "credential_change_already_seen",
  signatureRule: "credential_change_signature",
  subjects: ({ message }) => [narrow(message.validatorIndex)],
  check(state, { message }, clock) {
    const { spec, validators } = state;
    const validator = narrow(message.validatorIndex);
    const who = `validator ${message.validatorIndex}`;
    if (isFutureSlot(clock, spec.startSlot(spec.forks.capella.epoch)))
      return ignore("credential_change_before_capella");
    if (isUnknown(state, message.validatorIndex)) return reject("credential_change_validator_unknown", who);
    if (!hasBlsCredentials(state, validator)) return reject("credential_change_not_bls", `${who} has an address`);
    const keyHash = validators.withdrawalCredentials(validator).subarray(1);
    const isOwnKey = bytesEqual(keyHash, sha256(message.fromBlsPubkey).subarray(1));
    return isOwnKey ? undefined : reject("credential_change_wrong_key", `${who} has another withdrawal key`);
  },
  signatureSets({ spec, genesisValidatorsRoot }, { message, signature }) {
    const domain = computeDomain("BLS_TO_EXECUTION_CHANGE", spec.config.GENESIS_FORK_VERSION, genesisValidatorsRoot);
    const signingRoot = computeSigningRoot(spec.types.capella.BLSToExecutionChange.hashTreeRoot(message), domain);
    return [singleKeySet(message.fromBlsPubkey, signingRoot, signature)];
  },
  canAffect: hasBlsCredentials,
  sizeOf: () => SMALL_OPERATION_BYTES,
};
