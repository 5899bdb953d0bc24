import { narrow, type Value } from "@cresset/spec";
import { check } from "../errors.ts";
import type { Shuffling } from "./shuffling.ts";

type Bits = Value<"Attestation">["aggregationBits"];

/** The members whose bit is set, where `bits` covers `committees` end to end. Each committee must have one. */
export function membersWithBitSet(committees: readonly Uint32Array[], bits: Bits): Uint32Array {
  const size = committees.reduce((total, committee) => total + committee.length, 0);
  check(bits.bitLen === size, "aggregation_bits_match_committee", () => `${bits.bitLen} bits for ${size} members`);
  const members = new Uint32Array(size);
  const bytes = bits.uint8Array;
  let [count, bit] = [0, 0];
  for (const committee of committees) {
    const countBefore = count;
    for (let position = 0; position < committee.length; position++, bit++) {
      members[count] = committee[position];
      count += (bytes[bit >> 3] >> (bit & 7)) & 1;
    }
    check(count > countBefore, "committee_has_attesters");
  }
  check(count > 0, "committee_has_attesters");
  return members.subarray(0, count);
}

/** Who signed an attestation of either format, in committee order. `shuffling` is that of the attestation's epoch. */
export function attestingIndices(shuffling: Shuffling, attestation: Value<"Attestation">): Uint32Array {
  const { slot, index } = attestation.data;
  const indices = "committeeBits" in attestation ? attestation.committeeBits.getTrueBitIndexes() : [narrow(index)];
  const committees = indices.map((each) => shuffling.committee(narrow(slot), each));
  return membersWithBitSet(committees, attestation.aggregationBits);
}
