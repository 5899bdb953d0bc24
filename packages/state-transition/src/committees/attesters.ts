import { narrow, type Value } from "@cresset/spec";
import { check } from "../errors.ts";
import type { Shuffling } from "./shuffling.ts";

type Bits = Value<"Attestation">["aggregationBits"];

export function countBits(bytes: Uint8Array): number {
  let count = 0;
  for (let at = 0; at < bytes.length; at++) for (let rest = bytes[at]; rest !== 0; rest &= rest - 1) count++;
  return count;
}

/** Writes the members whose bit is `wanted` to `target` from `start` on, and gives where they end. */
export function appendMembers(
  committee: Uint32Array,
  bits: Uint8Array,
  firstBit: number,
  wanted: 0 | 1,
  target: Uint32Array,
  start: number,
): number {
  let end = start;
  for (let seat = 0, bit = firstBit; seat < committee.length; seat++, bit++) {
    if (((bits[bit >> 3] >> (bit & 7)) & 1) === wanted) target[end++] = committee[seat];
  }
  return end;
}

/** The members whose bit is set, where `bits` covers `committees` end to end. Each committee must have one. */
export function membersWithBitSet(committees: readonly Uint32Array[], bits: Bits): Uint32Array {
  const size = committees.reduce((total, committee) => total + committee.length, 0);
  check(bits.bitLen === size, "aggregation_bits_match_committee", () => `${bits.bitLen} bits for ${size} members`);
  const members = new Uint32Array(countBits(bits.uint8Array));
  let count = 0;
  let bit = 0;
  for (const committee of committees) {
    const end = appendMembers(committee, bits.uint8Array, bit, 1, members, count);
    check(end > count, "committee_has_attesters");
    count = end;
    bit += committee.length;
  }
  check(count > 0, "committee_has_attesters");
  return members;
}

export function committeeIndicesOf(attestation: Value<"Attestation">): number[] {
  return "committeeBits" in attestation
    ? attestation.committeeBits.getTrueBitIndexes()
    : [narrow(attestation.data.index)];
}

/** Who signed an attestation of either format, in committee order. `shuffling` is that of the attestation's epoch. */
export function attestingIndices(shuffling: Shuffling, attestation: Value<"Attestation">): Uint32Array {
  const slot = narrow(attestation.data.slot);
  const committees = committeeIndicesOf(attestation).map((each) => shuffling.committee(slot, each));
  return membersWithBitSet(committees, attestation.aggregationBits);
}
