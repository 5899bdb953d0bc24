// Nearly all of a committee signs an aggregate, so its keys are summed once, ahead, and the absent are taken off.
import type { KeySummer, SignatureSet } from "@cresset/crypto";
import { narrow, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { indexedPubkeys, storeKeys } from "../caches/shared-caches.ts";
import { validatorSignatureSet } from "../signature-batch.ts";
import { appendMembers, committeeIndicesOf } from "./attesters.ts";
import { type Shuffling, shufflingAt } from "./shuffling.ts";

/** By slot and then by committee. They last as long as their shuffling. */
const sumsByShuffling = new WeakMap<Shuffling, Map<number, readonly (Uint8Array | undefined)[]>>();

/** Where branches disagree on a key, the key table cannot speak for a committee. */
function hasContestedKeys(state: BeaconState): boolean {
  return indexedPubkeys(state).contested.size > 0;
}

/** `state` must have decided the shuffling of `slot`. */
export async function sumCommitteeKeys(state: BeaconState, slot: number, summer: KeySummer): Promise<void> {
  const shuffling = shufflingAt(state, state.spec.epochAt(slot));
  const sums = sumsByShuffling.get(shuffling) ?? new Map<number, readonly (Uint8Array | undefined)[]>();
  if (sums.has(slot) || hasContestedKeys(state)) return;
  sumsByShuffling.set(shuffling, sums.set(slot, []));
  storeKeys(state, shuffling.attestersOf(slot));
  const committees = Array.from({ length: shuffling.committeesPerSlot }, (_, index) =>
    shuffling.committee(slot, index),
  );
  sums.set(slot, await summer.sumKeys(committees));
}

/** The signature of `attesters`, who are those that the attestation's bits name in its committees. */
export function committeeSignatureSet(
  state: BeaconState,
  attestation: Value<"Attestation">,
  attesters: Uint32Array,
  message: Uint8Array,
): SignatureSet {
  const { aggregationBits: bits, signature } = attestation;
  const slot = narrow(attestation.data.slot);
  const shuffling = shufflingAt(state, state.spec.epochAt(slot));
  const known = sumsByShuffling.get(shuffling)?.get(slot);
  const indices = committeeIndicesOf(attestation);
  const sums = indices.flatMap((index) => known?.[index] ?? []);
  const absentees = bits.bitLen - attesters.length;
  if (sums.length < indices.length || absentees >= attesters.length || hasContestedKeys(state)) {
    return validatorSignatureSet(state, attesters, message, signature);
  }
  const absent = new Uint32Array(absentees);
  let [count, bit] = [0, 0];
  for (const index of indices) {
    const committee = shuffling.committee(slot, index);
    count = appendMembers(committee, bits.uint8Array, bit, 0, absent, count);
    bit += committee.length;
  }
  return { indices: new Uint32Array(0), publicKeys: [], groups: { sums, absent }, message, signature };
}
