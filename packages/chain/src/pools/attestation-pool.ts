import { aggregateSignatures, type Hex } from "@cresset/crypto";
import { BitArray, type ForkName, narrow, type Spec, traitsOf, type Value } from "@cresset/spec";
import { Aggregator } from "./aggregator.ts";
import { joinBits } from "./bits.ts";
import { ByPeriod } from "./by-period.ts";

/** A mainnet slot has 64 committees, each with a handful of different votes. */
const MAX_ENTRIES_PER_SLOT = 1024;

/** What one committee votes for. */
export interface CommitteeVote {
  readonly data: Value<"AttestationData">;
  readonly dataRoot: Hex;
  readonly committeeIndex: number;
  readonly committee: Uint32Array;
}

export interface PooledVote extends CommitteeVote {
  readonly signatures: Aggregator;
}

export interface CommitteePart {
  readonly committeeIndex: number;
  readonly bits: BitArray;
  readonly signatures: readonly Uint8Array[];
}

/** An attestation in the format of `fork`. Before Electra there is one part. */
export function attestationOf(
  spec: Spec,
  fork: ForkName,
  data: Value<"AttestationData">,
  parts: readonly CommitteePart[],
): Value<"Attestation"> {
  const ordered = parts.toSorted((left, right) => left.committeeIndex - right.committeeIndex);
  const attestation = {
    aggregationBits: joinBits(ordered.map((part) => part.bits)),
    data,
    signature: aggregateSignatures(ordered.flatMap((part) => part.signatures)),
  };
  if (!traitsOf(fork).mergesCommittees) return attestation;
  const committeeBits = BitArray.fromBitLen(spec.preset.MAX_COMMITTEES_PER_SLOT);
  for (const part of parts) committeeBits.set(part.committeeIndex, true);
  return { ...attestation, committeeBits };
}

export function voteKey(dataRoot: Hex, committeeIndex: number): string {
  return `${dataRoot}:${committeeIndex}`;
}

/** Verified votes and aggregates, by committee and in no fork's format, for as long as a block may take them. */
export class AttestationPool {
  private readonly slots = new ByPeriod(() => new Map<string, PooledVote>());

  constructor(private readonly spec: Spec) {}

  /** Where the signatures of `vote` go, unless its slot is full. */
  signaturesOf({ data, dataRoot, committeeIndex, committee }: CommitteeVote): Aggregator | undefined {
    const votes = this.slots.obtain(narrow(data.slot));
    const key = voteKey(dataRoot, committeeIndex);
    if (!votes.has(key) && votes.size < MAX_ENTRIES_PER_SLOT) {
      const copy = this.spec.types.phase0.AttestationData.clone(data);
      votes.set(key, { data: copy, dataRoot, committeeIndex, committee, signatures: new Aggregator(committee.length) });
    }
    return votes.get(key)?.signatures;
  }

  votes(): PooledVote[] {
    return this.slots.entries().flatMap(([, votes]) => [...votes.values()]);
  }

  /** Before Electra the data names its committee, and `committeeIndex` may be left out. */
  bestAggregate(slot: number, dataRoot: Hex, committeeIndex?: number): Value<"Attestation"> | undefined {
    const fork = this.spec.forkAtSlot(slot);
    const isWanted = (vote: PooledVote): boolean =>
      vote.dataRoot === dataRoot && (!traitsOf(fork).mergesCommittees || vote.committeeIndex === committeeIndex);
    const vote = [...(this.slots.get(slot)?.values() ?? [])].find(isWanted);
    return vote && this.aggregateOf(vote, fork);
  }

  aggregateOf({ data, committeeIndex, signatures }: PooledVote, fork: ForkName): Value<"Attestation"> {
    const { bits, signature } = signatures.best();
    return attestationOf(this.spec, fork, data, [{ committeeIndex, bits, signatures: [signature] }]);
  }

  prune(currentSlot: number): void {
    this.slots.dropBefore(this.spec.startSlot(this.spec.epochAt(currentSlot) - 1));
    // By then aggregates have come and replaced most single votes, so that few are left to sum.
    for (const [slot, votes] of this.slots.entries()) {
      if (slot < currentSlot - 1) for (const vote of votes.values()) vote.signatures.compact();
    }
  }
}
