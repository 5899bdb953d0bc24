import { narrow, type Value } from "@cresset/spec";

export function equivocatorsOf({ attestation1, attestation2 }: Value<"AttesterSlashing">): number[] {
  const first = new Set(attestation1.attestingIndices);
  return attestation2.attestingIndices.filter((index) => first.has(index)).map(narrow);
}

/** A validator can hold several seats in a payload committee, and its vote counts for all of them. */
export function seatsOf(committee: ArrayLike<number>, validators: readonly number[]): number[] {
  const voters = new Set(validators);
  return Array.from(committee, (_, seat) => seat).filter((seat) => voters.has(committee[seat]));
}
