// The gossip of one slot, signed and framed. No aggregate covers another, so the node must verify every one.

import type { CellsAndProofs } from "@cresset/crypto";
import type { TopicMessages, TopicName } from "@cresset/p2p";
import {
  BitArray,
  compressBlock,
  computeSubnetForAttestation,
  isAggregator,
  isSyncCommitteeAggregator,
  SYNC_COMMITTEE_SUBNET_COUNT,
  ssz,
  syncSubcommitteeSize,
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { columnFrameOf, columnsOfRows } from "@cresset/state-transition";
import { RPC } from "@libp2p/gossipsub/message";
import { encode as encodeVarint } from "uint8-varint";
import { ForkDigests } from "../../packages/p2p/src/fork-digests.ts";
import { TOPICS, topicId } from "../../packages/p2p/src/gossip/topics.ts";
import { type Ballot, lotOf, signingRootIn } from "./blocks.ts";
import { dutyKey, type Message } from "./plan.ts";
import { signAs, signerOf } from "./signing.ts";

/** Of all validators. */
export const VOTING_SHARE = 0.99;

/** When each kind's first copies are sent: from when on, and over how long, in milliseconds. */
const TIMES: Partial<Record<TopicName, readonly [number, number]>> = {
  beacon_block: [1500, 250],
  data_column_sidecar: [1500, 250],
  beacon_attestation: [2500, 2500],
  sync_committee: [3500, 1000],
  beacon_aggregate_and_proof: [8000, 1500],
  sync_committee_contribution_and_proof: [8000, 1500],
};

export interface Audience {
  /** The node's own. Nothing is sent in their name. */
  readonly validators: ReadonlySet<number>;
  readonly subnets: ReadonlySet<number>;
  readonly syncSubnets: ReadonlySet<number>;
  readonly columns: readonly number[];
}

export function frameOf(rpc: Partial<RPC>): Uint8Array {
  const bytes = RPC.encode(rpc);
  return new Uint8Array(Buffer.concat([encodeVarint(bytes.length), bytes]));
}

export class SlotTraffic {
  readonly messages: Message[] = [];
  readonly duties: string[] = [];
  private readonly digests: ForkDigests;
  private readonly slot: number;

  /** `state` is any of the same fork. */
  constructor(
    private readonly state: BeaconState,
    private readonly ballot: Ballot,
    private readonly audience: Audience,
  ) {
    this.digests = new ForkDigests(state.spec, state.genesisValidatorsRoot);
    this.slot = Number(ballot.data.slot);
  }

  addBlock(block: Value<"SignedBeaconBlock", "fulu">, rows: readonly CellsAndProofs[]): void {
    this.add("beacon_block", block);
    const columns = columnsOfRows(columnFrameOf(this.state.spec, block), rows);
    for (const index of this.audience.columns) this.add("data_column_sidecar", columns[index], index);
  }

  addVotes(): void {
    const { state, slot, audience } = this;
    const { data, shuffling, signingRoot } = this.ballot;
    const vote = signerOf(signingRoot);
    const prove = signerOf(signingRootIn(state, "SELECTION_PROOF", ssz.Uint64.hashTreeRoot(data.slot)));
    const isFed = (index: number): boolean =>
      lotOf(index, shuffling.epoch) < VOTING_SHARE && !audience.validators.has(index);
    for (let index = 0; index < shuffling.committeesPerSlot; index++) {
      const committee = [...shuffling.committee(slot, index)];
      const subnet = computeSubnetForAttestation(state.spec, shuffling.committeesPerSlot, slot, index);
      const own = committee.filter((member) => audience.validators.has(member));
      const ownAggregators = own.filter((member) => isAggregator(committee.length, prove(member)));
      this.duties.push(...own.map((member) => dutyKey("beacon_attestation", slot, member)));
      // Two of ours in one committee make the same aggregate, which gossip carries once.
      const eitherOf = ownAggregators.map((member) => dutyKey("beacon_aggregate_and_proof", slot, member));
      if (eitherOf.length > 0) this.duties.push(eitherOf.join("|"));
      const voters = committee.filter(isFed);
      for (const voter of voters) {
        if (audience.subnets.has(subnet) || ownAggregators.length > 0) {
          const single = { committeeIndex: BigInt(index), attesterIndex: BigInt(voter), data, signature: vote(voter) };
          this.add("beacon_attestation", single, subnet);
        }
        const selectionProof = prove(voter);
        if (!isAggregator(committee.length, selectionProof)) continue;
        const hasSigned = (member: number): boolean => member !== voter && isFed(member);
        const aggregate = {
          data,
          aggregationBits: BitArray.fromBoolArray(committee.map(hasSigned)),
          committeeBits: BitArray.fromSingleBit(state.spec.preset.MAX_COMMITTEES_PER_SLOT, index),
          signature: signAs(committee.filter(hasSigned), signingRoot),
        };
        const message = { aggregatorIndex: BigInt(voter), aggregate, selectionProof };
        const root = signingRootIn(
          state,
          "AGGREGATE_AND_PROOF",
          state.spec.types.fulu.AggregateAndProof.hashTreeRoot(message),
        );
        this.add("beacon_aggregate_and_proof", { message, signature: signAs([voter], root) });
      }
    }
  }

  addSyncMessages(members: readonly number[]): void {
    const { state, audience } = this;
    const { spec } = state;
    const { slot, beaconBlockRoot } = this.ballot.data;
    const signingRoot = signingRootIn(state, "SYNC_COMMITTEE", beaconBlockRoot);
    const sign = signerOf(signingRoot);
    for (let subnet = 0; subnet < SYNC_COMMITTEE_SUBNET_COUNT; subnet++) {
      const seats = members.slice(subnet * syncSubcommitteeSize(spec), (subnet + 1) * syncSubcommitteeSize(spec));
      const selection = { slot, subcommitteeIndex: BigInt(subnet) };
      const selectionRoot = spec.types.altair.SyncAggregatorSelectionData.hashTreeRoot(selection);
      for (const member of new Set(seats)) {
        if (audience.validators.has(member)) {
          this.duties.push(dutyKey("sync_committee", this.slot, member));
          continue;
        }
        if (audience.syncSubnets.has(subnet)) {
          this.add(
            "sync_committee",
            { slot, beaconBlockRoot, validatorIndex: BigInt(member), signature: sign(member) },
            subnet,
          );
        }
        const selectionProof = signAs([member], signingRootIn(state, "SYNC_COMMITTEE_SELECTION_PROOF", selectionRoot));
        if (!isSyncCommitteeAggregator(spec, selectionProof)) continue;
        const hasSigned = (other: number): boolean => other !== member && !audience.validators.has(other);
        const aggregationBits = BitArray.fromBoolArray(seats.map(hasSigned));
        const contribution = {
          ...selection,
          beaconBlockRoot,
          aggregationBits,
          signature: signAs(seats.filter(hasSigned), signingRoot),
        };
        const message = { aggregatorIndex: BigInt(member), contribution, selectionProof };
        const root = signingRootIn(
          state,
          "CONTRIBUTION_AND_PROOF",
          spec.types.altair.ContributionAndProof.hashTreeRoot(message),
        );
        this.add("sync_committee_contribution_and_proof", { message, signature: signAs([member], root) });
      }
    }
  }

  private add<Name extends TopicName>(name: Name, message: TopicMessages[Name], subnet?: number): void {
    const period = this.digests.atSlot(this.slot);
    const topic = topicId(name, period, subnet);
    const data = compressBlock(TOPICS[name].typeAt(this.state.spec, period.fork).serialize(message));
    const [from, spread] = TIMES[name] ?? [0, 0];
    const at = from + spread * lotOf(this.messages.length, this.slot);
    this.messages.push({ name, topic, at, frame: frameOf({ messages: [{ topic, data }] }) });
  }
}
