import { bytesEqual, type SignatureSet } from "@cresset/crypto";
import { computeSigningRoot, narrow, type Value } from "@cresset/spec";
import { type BeaconState, Uint8Column } from "@cresset/state";
import { blockRootAtEpoch, blockRootAtSlot, checkpointsEqual, domainOf, previousEpoch } from "../accessors.ts";
import { attestingIndices } from "../committees/attesters.ts";
import { committeeSignatureSet } from "../committees/key-sums.ts";
import { proposerAt } from "../committees/proposers.ts";
import { beaconCommittee, shufflingAt } from "../committees/shuffling.ts";
import type { Participation } from "../epoch-survey.ts";
import { check } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import { type SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";

type Data = Value<"AttestationData">;

function signingRootOf(state: BeaconState, data: Data): Uint8Array {
  const root = state.spec.types.phase0.AttestationData.hashTreeRoot(data);
  return computeSigningRoot(root, domainOf(state, "BEACON_ATTESTER", data.target.epoch));
}

export function attestationSignatureSet(
  state: BeaconState,
  attesters: Uint32Array,
  { data, signature }: { data: Data; signature: Uint8Array },
): SignatureSet {
  return validatorSignatureSet(state, attesters, signingRootOf(state, data), signature);
}

export function isForCurrentEpoch(state: BeaconState, data: Data): boolean {
  return narrow(data.target.epoch) === state.epoch;
}

export function checkSource(state: BeaconState, data: Data): void {
  const justified = isForCurrentEpoch(state, data)
    ? state.currentJustifiedCheckpoint
    : state.previousJustifiedCheckpoint;
  check(checkpointsEqual(data.source, justified), "attestation_source_is_justified");
}

/** The checks on timing, committees and signature that all forks make. Gives the attesters and the inclusion delay. */
export function checkAttestation(
  state: BeaconState,
  attestation: Value<"Attestation">,
  signatures: SignatureBatch,
): { attesters: Uint32Array; delay: number } {
  const { preset } = state.spec;
  const [slot, epoch] = [narrow(attestation.data.slot), narrow(attestation.data.target.epoch)];
  const delay = state.slot - slot;
  check(epoch === state.epoch || epoch === previousEpoch(state), "attestation_target_is_recent");
  check(epoch === state.spec.epochAt(slot), "attestation_target_matches_slot");
  check(delay >= preset.MIN_ATTESTATION_INCLUSION_DELAY, "attestation_is_not_early");
  check(delay <= rulesOf(state).maxInclusionDelay(preset), "attestation_is_not_late");
  const attesters = attestingIndices(shufflingAt(state, epoch), attestation);
  if (signatures.isWanted) {
    const message = signingRootOf(state, attestation.data);
    signatures.add("attestation_signature", committeeSignatureSet(state, attestation, attesters, message));
  }
  return { attesters, delay };
}

export function processAttestation(
  state: BeaconState<"phase0">,
  attestation: Value<"Attestation", "phase0">,
  signatures: SignatureBatch,
): void {
  const { aggregationBits, data } = attestation;
  const { delay } = checkAttestation(state, attestation, signatures);
  checkSource(state, data);
  const list = isForCurrentEpoch(state, data) ? "currentEpochAttestations" : "previousEpochAttestations";
  check(state[list].length < state.spec.types.phase0.BeaconState.fields[list].limit, "pending_attestations_have_room");
  const pending = { aggregationBits, data, inclusionDelay: BigInt(delay), proposerIndex: BigInt(proposerAt(state)) };
  state[list] = [...state[list], pending];
}

export function pendingAttesters(
  state: BeaconState,
  { aggregationBits, data }: Value<"PendingAttestation">,
): Uint32Array {
  const committee = beaconCommittee(state, narrow(data.slot), narrow(data.index));
  check(aggregationBits.bitLen >= committee.length, "aggregation_bits_match_committee");
  return committee.filter((_, position) => aggregationBits.get(position));
}

/** Source, target and head as participation flags, however late the vote was included. */
function matchingFlags(state: BeaconState, data: Data, epoch: number): number {
  if (!bytesEqual(data.target.root, blockRootAtEpoch(state, epoch))) return 0b001;
  // A head vote matters only once its epoch is the previous one, and until then its slot may have no root yet.
  if (narrow(data.slot) >= state.slot) return 0b011;
  return bytesEqual(data.beaconBlockRoot, blockRootAtSlot(state, narrow(data.slot))) ? 0b111 : 0b011;
}

export function participationFlags(state: BeaconState, data: Data): number {
  checkSource(state, data);
  return matchingFlags(state, data, narrow(data.target.epoch));
}

export function participation(state: BeaconState<"phase0">): Participation {
  const flagsFrom = (attestations: readonly Value<"PendingAttestation">[], epoch: number): Uint8Column => {
    const column = Uint8Column.zeroed(state.validators.shape, state.validators.length);
    for (const attestation of attestations) {
      const flags = matchingFlags(state, attestation.data, epoch);
      for (const index of pendingAttesters(state, attestation)) column.set(index, column.get(index) | flags);
    }
    return column;
  };
  return {
    previous: flagsFrom(state.previousEpochAttestations, previousEpoch(state)),
    current: flagsFrom(state.currentEpochAttestations, state.epoch),
  };
}
