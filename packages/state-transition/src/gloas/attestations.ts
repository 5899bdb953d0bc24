import { bytesEqual } from "@cresset/crypto";
import { narrow, TIMELY_HEAD_FLAG_INDEX, type Value } from "@cresset/spec";
import { blockRootAtSlot } from "../accessors.ts";
import { participationFlags as altairFlags, participationFor, recordParticipation } from "../altair/attestations.ts";
import { check, uint64 } from "../errors.ts";
import { stakeByFlags } from "../increments.ts";
import { checkAttestation } from "../phase0/attestations.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { wasPayloadAvailable } from "./payloads.ts";
import { paymentPosition } from "./payments.ts";

type State = StateFrom<"gloas">;
type Data = Value<"AttestationData">;

/** Whether the vote is for a block of the vote's own slot. */
function isSameSlot(state: State, { slot, beaconBlockRoot }: Data): boolean {
  if (slot === 0n) return true;
  const [own, before] = [blockRootAtSlot(state, narrow(slot)), blockRootAtSlot(state, narrow(slot) - 1)];
  return bytesEqual(beaconBlockRoot, own) && !bytesEqual(beaconBlockRoot, before);
}

/** The data's index now says whether the attester saw the block's payload. */
export function participationFlags(state: State, data: Data, delay: number, parentSlot: number): number {
  const flags = altairFlags(state, data, delay);
  if (isSameSlot(state, data)) {
    check(data.index === 0n, "same_slot_attestation_index_is_zero");
    return flags;
  }
  const isRight = data.index === BigInt(wasPayloadAvailable(state, parentSlot));
  return isRight ? flags : flags & ~(1 << TIMELY_HEAD_FLAG_INDEX);
}

/** Counts towards the payment's quorum those who have no flag yet. */
function addPaymentWeight(state: State, data: Data, attesters: Uint32Array): void {
  const position = paymentPosition(state, narrow(data.slot));
  const payment = state.builderPendingPayments.get(position);
  if (payment.withdrawal.amount === 0n) return;
  const participation = participationFor(state, data);
  const voters = participation.inPageOrder(attesters);
  const hasFlags = new Uint8Array(voters.length);
  for (let at = 0; at < voters.length; at++) hasFlags[at] = Math.min(1, participation.get(voters[at]));
  const [stake] = stakeByFlags(state, voters, hasFlags);
  state.builderPendingPayments.set(position, { ...payment, weight: uint64(payment.weight + stake) });
}

export function processAttestation(
  state: State,
  attestation: Value<"Attestation", "gloas">,
  signatures: SignatureBatch,
  parentSlot: number,
): void {
  const { data } = attestation;
  check(data.index < 2n, "attestation_index_is_a_payload_status");
  const { attesters, delay } = checkAttestation(state, attestation, signatures);
  const flags = participationFlags(state, data, delay, parentSlot);
  if (flags !== 0 && isSameSlot(state, data)) addPaymentWeight(state, data, attesters);
  recordParticipation(state, data, attesters, flags);
}
