import { narrow, type Value, widen } from "@cresset/spec";
import { countBits } from "@cresset/state-transition";

/** A signed vote of any size: one validator's, one committee's, or a block's of many committees. */
export interface Ballot {
  readonly data: Value<"AttestationData">;
  readonly signature: Uint8Array;
  readonly committees: readonly Uint32Array[];
  /** One for each member of the committees, end to end. */
  readonly bits: Uint8Array;
}

export interface SingleVote extends Pick<Ballot, "data" | "signature"> {
  readonly validator: number;
}

export function singleBallot(validator: number, { data, signature }: Pick<Ballot, "data" | "signature">): Ballot {
  return { data, signature, committees: [Uint32Array.of(validator)], bits: Uint8Array.of(1) };
}

export function votersOf({ committees, bits }: Pick<Ballot, "committees" | "bits">): Uint32Array {
  const voters = new Uint32Array(committees.reduce((total, { length }) => total + length, 0));
  let [bit, count] = [0, 0];
  for (const committee of committees) {
    for (let seat = 0; seat < committee.length; seat++, bit++) {
      if ((bits[bit >> 3] >> (bit & 7)) & 1) voters[count++] = committee[seat];
    }
  }
  return voters.subarray(0, count);
}

export function targetOf({ data }: Pick<Ballot, "data">): number {
  return narrow(data.target.epoch);
}

/** A signer chooses it freely. One beyond 32 bits lies above every real epoch all the same. */
export function sourceOf({ data }: Pick<Ballot, "data">): number {
  return Math.min(narrow(data.source.epoch), 2 ** 32 - 1);
}

export function indexedAttestationOf(ballot: Ballot): Value<"IndexedAttestation"> {
  const { data, signature } = ballot;
  return { data, signature, attestingIndices: Array.from(votersOf(ballot).sort(), widen) };
}

/** Those of one target. One committee's make smaller evidence than a block's, and the fullest leave least to add. */
export function* ballotsFor(
  target: number,
  aggregates: readonly Ballot[],
  singles: readonly SingleVote[],
): Generator<Ballot> {
  const ranked = aggregates
    .filter((ballot) => targetOf(ballot) === target)
    .map((ballot) => ({ ballot, width: ballot.committees.length, voters: countBits(ballot.bits) }))
    .sort((left, right) => left.width - right.width || right.voters - left.voters);
  for (const { ballot } of ranked) yield ballot;
  for (const vote of singles) if (targetOf(vote) === target) yield singleBallot(vote.validator, vote);
}
