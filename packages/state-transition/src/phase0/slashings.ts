import { minBigint, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { isSlashableValidator, validatorIndex } from "../accessors.ts";
import { decreaseBalance, increaseBalance, totalActiveBalance } from "../balances.ts";
import { proposerAt } from "../committees/proposers.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { check, uint64 } from "../errors.ts";
import { penaltyParameter, rulesOf } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import { attestationSignatureSet } from "./attestations.ts";
import { headerSignatureSet } from "./block-header.ts";

export function slashValidator(state: BeaconState, index: number): void {
  const { validators, slashings, epoch } = state;
  rulesOf(state).initiateValidatorExit(state, index);
  validators.setSlashed(index);
  const withdrawable = epoch + slashings.length;
  if (validators.withdrawableEpoch.get(index) < withdrawable) validators.withdrawableEpoch.set(index, withdrawable);

  const stake = validators.effectiveBalance.getExact(index);
  slashings.setExact(epoch % slashings.length, uint64(slashings.getExact(epoch % slashings.length) + stake));
  decreaseBalance(state, index, stake / penaltyParameter(state, "minSlashingPenaltyQuotient"));
  // The proposer is always the whistleblower too, so it gets both shares of the reward.
  increaseBalance(state, proposerAt(state), stake / penaltyParameter(state, "whistleblowerRewardQuotient"));
}

export function processProposerSlashing(
  state: BeaconState,
  { signedHeader1, signedHeader2 }: Value<"ProposerSlashing">,
  signatures: SignatureBatch,
): void {
  const [first, second] = [signedHeader1.message, signedHeader2.message];
  check(first.slot === second.slot, "slashed_headers_share_slot");
  check(first.proposerIndex === second.proposerIndex, "slashed_headers_share_proposer");
  check(!state.spec.types.phase0.BeaconBlockHeader.equals(first, second), "slashed_headers_differ");
  const proposer = validatorIndex(state, first.proposerIndex);
  check(isSlashableValidator(state, proposer), "proposer_is_slashable");
  signatures.add("proposer_slashing_signature", headerSignatureSet(state, signedHeader1));
  signatures.add("proposer_slashing_signature", headerSignatureSet(state, signedHeader2));
  rulesOf(state).slashValidator(state, proposer);
}

function checkIndexedAttestation(
  state: BeaconState,
  attestation: Value<"IndexedAttestation">,
  signatures: SignatureBatch,
): Uint32Array {
  const { MAX_VALIDATORS_PER_COMMITTEE, MAX_COMMITTEES_PER_SLOT } = state.spec.preset;
  const indices = attestation.attestingIndices;
  check(indices.length > 0, "attesting_indices_are_not_empty");
  // Before Gloas the type's own limit sees to this.
  check(indices.length <= MAX_VALIDATORS_PER_COMMITTEE * MAX_COMMITTEES_PER_SLOT, "attesting_indices_are_within_limit");
  check(
    indices.every((index, position) => position === 0 || indices[position - 1] < index),
    "attesting_indices_are_sorted",
  );
  const attesters = Uint32Array.from(indices, (index) => validatorIndex(state, index));
  signatures.add("attester_slashing_signature", attestationSignatureSet(state, attesters, attestation));
  return attesters;
}

/** Checks what does not depend on who is still slashable, and gives those who signed both votes. Changes nothing. */
export function equivocatingIndices(
  state: BeaconState,
  { attestation1, attestation2 }: Value<"AttesterSlashing">,
  signatures: SignatureBatch,
): Uint32Array {
  const [first, second] = [attestation1.data, attestation2.data];
  const isDoubleVote =
    first.target.epoch === second.target.epoch && !state.spec.types.phase0.AttestationData.equals(first, second);
  const isSurroundVote = first.source.epoch < second.source.epoch && second.target.epoch < first.target.epoch;
  check(isDoubleVote || isSurroundVote, "attestations_conflict");
  const firstSigners = checkIndexedAttestation(state, attestation1, signatures);
  const secondSigners = new Set(checkIndexedAttestation(state, attestation2, signatures));
  return firstSigners.filter((index) => secondSigners.has(index));
}

export function processAttesterSlashing(
  state: BeaconState,
  slashing: Value<"AttesterSlashing">,
  signatures: SignatureBatch,
): void {
  const slashable = equivocatingIndices(state, slashing, signatures).filter((index) =>
    isSlashableValidator(state, index),
  );
  check(slashable.length > 0, "an_attester_is_slashable");
  for (const index of slashable) rulesOf(state).slashValidator(state, index);
}

/** Applies the correlation penalty, half way through each slashed validator's wait. */
export function applyCorrelationPenalties(
  state: BeaconState,
  { slashed }: EpochSurvey,
  penaltyFor: (increments: bigint, slashedStake: bigint, totalStake: bigint) => bigint,
): void {
  const { validators, slashings } = state;
  const dueEpoch = state.epoch + Math.floor(slashings.length / 2);
  const due = slashed.filter((index) => validators.withdrawableEpoch.get(index) === dueEpoch);
  if (due.length === 0) return;

  let sum = 0n;
  for (let index = 0; index < slashings.length; index++) sum += slashings.getExact(index);
  const total = totalActiveBalance(state);
  const adjusted = minBigint(uint64(sum * penaltyParameter(state, "proportionalSlashingMultiplier")), total);
  const increment = BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
  for (const index of due) {
    decreaseBalance(state, index, penaltyFor(validators.effectiveBalance.getExact(index) / increment, adjusted, total));
  }
}

export function processSlashings(state: BeaconState, survey: EpochSurvey): void {
  const increment = BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
  applyCorrelationPenalties(
    state,
    survey,
    (increments, slashed, total) => (uint64(increments * slashed) / total) * increment,
  );
}
