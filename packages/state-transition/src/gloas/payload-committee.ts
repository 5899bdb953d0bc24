import { bytesEqual, type SignatureSet, sha256, uint64Bytes } from "@cresset/crypto";
import { computeSigningRoot, narrow, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { domainOf, seedOf, validatorIndex } from "../accessors.ts";
import { membersWithBitSet } from "../committees/attesters.ts";
import { shufflingAt } from "../committees/shuffling.ts";
import { selectByBalance } from "../committees/weighted-selection.ts";
import { check } from "../errors.ts";
import { type SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";

type State = StateFrom<"gloas">;

/** Drops the window's first epoch, and draws the committees of `epoch` as its last. */
function appendEpoch(state: State, epoch: number): void {
  const { SLOTS_PER_EPOCH, PTC_SIZE } = state.spec.preset;
  const shuffling = shufflingAt(state, epoch);
  const epochSeed = seedOf(state, epoch, "PTC_ATTESTER");
  const committees = Array.from({ length: SLOTS_PER_EPOCH }, (_, offset) => {
    const slot = state.spec.startSlot(epoch) + offset;
    const seed = sha256(epochSeed, uint64Bytes(slot));
    return Array.from(selectByBalance(state, shuffling.attestersOf(slot), seed, PTC_SIZE, "as given"), BigInt);
  });
  state.ptcWindow = state.ptcWindow.shifted(SLOTS_PER_EPOCH, committees);
}

export function processPtcWindow(state: State): void {
  appendEpoch(state, state.epoch + state.spec.preset.MIN_SEED_LOOKAHEAD + 1);
}

export function initializePtcWindow(state: State): void {
  for (let ahead = 0; ahead <= state.spec.preset.MIN_SEED_LOOKAHEAD; ahead++) appendEpoch(state, state.epoch + ahead);
}

/** The payload timeliness committee of a slot in the previous, current or next epoch. It may repeat a validator. */
export function payloadCommittee(state: State, slot: number): Uint32Array {
  const { spec, ptcWindow } = state;
  check(spec.epochAt(slot) >= spec.config.GLOAS_FORK_EPOCH, "payload_committee_exists", () => `slot ${slot}`);
  const position = slot - spec.startSlot(state.epoch - 1);
  check(position >= 0 && position < ptcWindow.length, "payload_committee_is_in_window", () => `slot ${slot}`);
  return Uint32Array.from(ptcWindow.get(position), (index) => validatorIndex(state, index));
}

export function payloadAttesters(state: State, { data, aggregationBits }: Value<"PayloadAttestation">): Uint32Array {
  return membersWithBitSet([payloadCommittee(state, narrow(data.slot))], aggregationBits);
}

export function payloadAttestationSignatureSet(
  state: BeaconState,
  attesters: Uint32Array | number,
  { data, signature }: { data: Value<"PayloadAttestationData">; signature: Uint8Array },
): SignatureSet {
  const root = state.spec.types.gloas.PayloadAttestationData.hashTreeRoot(data);
  const signingRoot = computeSigningRoot(root, domainOf(state, "PTC_ATTESTER", state.spec.epochAt(narrow(data.slot))));
  return validatorSignatureSet(state, attesters, signingRoot, signature);
}

export function processPayloadAttestation(
  state: State,
  attestation: Value<"PayloadAttestation">,
  signatures: SignatureBatch,
): void {
  const { beaconBlockRoot, slot } = attestation.data;
  check(bytesEqual(beaconBlockRoot, state.latestBlockHeader.parentRoot), "payload_attestation_is_for_parent");
  check(slot + 1n === state.exactSlot, "payload_attestation_is_for_previous_slot");
  const set = payloadAttestationSignatureSet(state, payloadAttesters(state, attestation), attestation);
  signatures.add("payload_attestation_signature", set);
}
