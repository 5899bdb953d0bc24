import { fromHex, type Hex, type SignatureVerifier } from "@cresset/crypto";
import {
  accept,
  type BitArray,
  ignore,
  isAggregator,
  narrow,
  type Refusal,
  type RuleName,
  reject,
  ssz,
  type Value,
  type Verdict,
} from "@cresset/spec";
import { committeeSignatureSet, countBits, membersWithBitSet, SignatureBatch } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { type Verified, verified } from "../verification/verified.ts";
import { type CommitteeVote, voteKey } from "./attestation-pool.ts";
import { SeenAggregates, SeenValidators } from "./seen.ts";
import { type Signed, signatureSetAt, signingRootAt } from "./signatures.ts";
import { checkFormat, dataRootOf, findCommittee } from "./vote-rules.ts";
import type { VotedBlocks } from "./voted-blocks.ts";

/** One validator's vote: an `Attestation` with one bit before Electra, and a `SingleAttestation` since. */
export type UnaggregatedAttestation = Value<"Attestation"> | Value<"SingleAttestation">;

export interface SingleVote extends CommitteeVote {
  readonly seat: number;
  readonly subnet: number;
  readonly signature: Uint8Array;
}

export interface AggregateVote extends CommitteeVote {
  readonly bits: BitArray;
  /** Those whom no aggregate of the same vote has brought before. A committee's aggregates mostly repeat each other. */
  readonly newVoters: readonly number[];
  readonly signature: Uint8Array;
}

function seatOf(attestation: UnaggregatedAttestation, committee: Uint32Array): Verdict<number> {
  if ("attesterIndex" in attestation) {
    const seat = committee.indexOf(narrow(attestation.attesterIndex));
    return seat < 0 ? reject("vote_not_in_committee", `validator ${attestation.attesterIndex}`) : accept(seat);
  }
  const seats = attestation.aggregationBits.getTrueBitIndexes();
  if (seats.length !== 1) return reject("vote_not_single", `${seats.length} bits are set`);
  if (attestation.aggregationBits.bitLen === committee.length) return accept(seats[0]);
  return reject("vote_bits_length", `the committee has ${committee.length} members`);
}

/** The gossip rules for attestations and aggregates. It remembers what it has accepted, and changes nothing else. */
export class AttestationVerifier {
  private readonly attesters = new SeenValidators();
  private readonly aggregators = new SeenValidators();
  private readonly aggregates = new SeenAggregates();
  private latest: { readonly data: Value<"AttestationData">; readonly root: Hex } | undefined;

  constructor(
    private readonly chain: Chain,
    private readonly verifier: SignatureVerifier,
    private readonly bulkVerifier: SignatureVerifier,
    private readonly blocks: VotedBlocks,
    private readonly onRepeat: (validator: number, attestation: UnaggregatedAttestation) => void,
  ) {}

  async single(
    attestation: UnaggregatedAttestation,
    givenSubnet: number | undefined,
    isBulk: boolean,
  ): Promise<Verdict<Verified<SingleVote>>> {
    const { spec } = this.chain;
    const { data, signature } = attestation;
    const [slot, epoch] = [narrow(data.slot), narrow(data.target.epoch)];
    const isSingle = "attesterIndex" in attestation;
    const repeated = (validator: number): Refusal => {
      this.onRepeat(validator, attestation);
      return ignore("vote_already_seen");
    };
    if ("committeeBits" in attestation) return reject("vote_format", "expected a SingleAttestation");
    if (isSingle && this.attesters.has(epoch, narrow(attestation.attesterIndex)))
      return repeated(narrow(attestation.attesterIndex));
    const committeeIndex = narrow(isSingle ? attestation.committeeIndex : data.index);
    const found =
      checkFormat(spec, data, isSingle) ?? (await findCommittee(this.chain, this.blocks, data, committeeIndex));
    if (found.kind !== "accept") return found;

    const { state, committee, committeesPerSlot } = found.value;
    const committeesBefore = committeesPerSlot * (slot % spec.preset.SLOTS_PER_EPOCH);
    const subnet = (committeesBefore + committeeIndex) % spec.config.ATTESTATION_SUBNET_COUNT;
    if (givenSubnet !== undefined && givenSubnet !== subnet) return reject("vote_subnet", `expected subnet ${subnet}`);
    const seat = seatOf(attestation, committee);
    if (seat.kind !== "accept") return seat;
    const attester = committee[seat.value];
    if (this.attesters.has(epoch, attester)) return repeated(attester);

    const dataRoot = this.rootOf(data);
    const signed = { signers: attester, domain: "BEACON_ATTESTER", root: fromHex(dataRoot), signature } as const;
    const [isValid] = await (isBulk ? this.bulkVerifier : this.verifier).verify([signatureSetAt(state, slot, signed)]);
    if (!isValid) return reject("vote_signature");
    // Another may have been accepted while this one was with the verifier.
    if (this.attesters.has(epoch, attester)) return repeated(attester);
    this.attesters.add(epoch, attester);
    return accept(verified({ data, dataRoot, committeeIndex, committee, seat: seat.value, subnet, signature }));
  }

  async aggregate({ message, signature }: Value<"SignedAggregateAndProof">): Promise<Verdict<Verified<AggregateVote>>> {
    const { spec } = this.chain;
    const { aggregate, selectionProof } = message;
    const { data, aggregationBits: bits } = aggregate;
    const [slot, epoch] = [narrow(data.slot), narrow(data.target.epoch)];
    const aggregator = narrow(message.aggregatorIndex);
    const malformed = checkFormat(spec, data, "committeeBits" in aggregate);
    if (malformed !== undefined) return malformed;
    const indices = "committeeBits" in aggregate ? aggregate.committeeBits.getTrueBitIndexes() : [narrow(data.index)];
    if (indices.length !== 1) return reject("aggregate_committee_count", `${indices.length} committees are named`);

    const [committeeIndex] = indices;
    const dataRoot = this.rootOf(data);
    const key = voteKey(dataRoot, committeeIndex);
    const repetition = (): Refusal | undefined => {
      if (this.aggregates.covers(slot, key, bits)) return ignore("aggregate_already_seen");
      return this.aggregators.has(epoch, aggregator) ? ignore("aggregator_already_seen") : undefined;
    };
    const found = repetition() ?? (await findCommittee(this.chain, this.blocks, data, committeeIndex));
    if (found.kind !== "accept") return found;

    const { state, committee } = found.value;
    if (bits.bitLen !== committee.length)
      return reject("vote_bits_length", `the committee has ${committee.length} members`);
    if (countBits(bits.uint8Array) === 0) return reject("aggregate_empty");
    if (!isAggregator(committee.length, selectionProof)) return reject("aggregator_not_selected");
    if (!committee.includes(aggregator)) return reject("aggregator_not_in_committee", `validator ${aggregator}`);

    const signatures = new SignatureBatch();
    const add = (rule: RuleName, signed: Signed): void => signatures.add(rule, signatureSetAt(state, slot, signed));
    const slotRoot = ssz.Uint64.hashTreeRoot(data.slot);
    const messageRoot = spec.typeOf(spec.forkAtSlot(slot), "AggregateAndProof").hashTreeRoot(message);
    add("aggregator_selection_proof", {
      signers: aggregator,
      domain: "SELECTION_PROOF",
      root: slotRoot,
      signature: selectionProof,
    });
    add("aggregator_signature", { signers: aggregator, domain: "AGGREGATE_AND_PROOF", root: messageRoot, signature });
    const signingRoot = signingRootAt(state, slot, "BEACON_ATTESTER", fromHex(dataRoot));
    signatures.add(
      "aggregate_signature",
      committeeSignatureSet(state, aggregate, membersWithBitSet([committee], bits), signingRoot),
    );
    const brokenRule = await signatures.firstBrokenRule(this.verifier);
    const refusal = brokenRule === undefined ? repetition() : reject(brokenRule);
    if (refusal !== undefined) return refusal;
    this.aggregators.add(epoch, aggregator);
    const newVoters = this.aggregates.add(slot, key, bits).map((seat) => committee[seat]);
    return accept(
      verified({ data, dataRoot, committeeIndex, committee, bits, newVoters, signature: aggregate.signature }),
    );
  }

  /** Forgets what no rule can ask about once `slot` is the oldest current one. */
  prune(slot: number): void {
    const { spec } = this.chain;
    const oldestEpoch = Math.min(
      spec.epochAt(slot) - 1,
      spec.epochAt(slot - spec.config.ATTESTATION_PROPAGATION_SLOT_RANGE),
    );
    this.attesters.dropBefore(oldestEpoch);
    this.aggregators.dropBefore(oldestEpoch);
    this.aggregates.dropBefore(spec.startSlot(oldestEpoch));
  }

  /** Nearly all of a slot's votes are for the same. */
  private rootOf(data: Value<"AttestationData">): Hex {
    const { spec } = this.chain;
    const type = spec.types.phase0.AttestationData;
    if (this.latest === undefined || !type.equals(this.latest.data, data)) {
      this.latest = { data: type.clone(data), root: dataRootOf(spec, data) };
    }
    return this.latest.root;
  }
}
