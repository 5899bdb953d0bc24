// The table of gossip topics.
import { toHex } from "@cresset/crypto";
import {
  blobSubnetCount,
  type DigestPeriod,
  type ForkBefore,
  type ForkName,
  isForkFrom,
  type SignedBlock,
  type SignedEnvelope,
  type Spec,
  SYNC_COMMITTEE_SUBNET_COUNT,
  slotOfSidecar,
  subnetOfBlob,
  subnetOfColumn,
  traitsOf,
  type Value,
} from "@cresset/spec";
import type { ForkDigests } from "../fork-digests.ts";
import type { Codec } from "../reqresp/protocols.ts";
import { type BlobSidecar, type ColumnSidecar, columnCodec } from "../sidecar-formats.ts";
import type { WireTopic } from "./calls.ts";

export interface TopicMessages {
  beacon_block: SignedBlock;
  beacon_aggregate_and_proof: Value<"SignedAggregateAndProof">;
  beacon_attestation: Value<"SingleAttestation"> | Value<"Attestation", ForkBefore<"electra">>;
  voluntary_exit: Value<"SignedVoluntaryExit">;
  proposer_slashing: Value<"ProposerSlashing">;
  attester_slashing: Value<"AttesterSlashing">;
  sync_committee: Value<"SyncCommitteeMessage">;
  sync_committee_contribution_and_proof: Value<"SignedContributionAndProof">;
  light_client_finality_update: Value<"LightClientFinalityUpdate">;
  light_client_optimistic_update: Value<"LightClientOptimisticUpdate">;
  bls_to_execution_change: Value<"SignedBLSToExecutionChange">;
  blob_sidecar: BlobSidecar;
  data_column_sidecar: ColumnSidecar;
  execution_payload: SignedEnvelope;
  payload_attestation_message: Value<"PayloadAttestationMessage">;
  execution_payload_bid: Value<"SignedExecutionPayloadBid">;
  proposer_preferences: Value<"SignedProposerPreferences">;
}

export type TopicName = keyof TopicMessages;

export interface TopicKind<Message> {
  readonly from: ForkName;
  /** The first fork without the topic. */
  readonly until?: ForkName;
  /** More than an honest network makes in a slot, on one subnet. */
  readonly maxPerSlot: number;
  /** What the chain is made of. It goes first. Without subnets, it is listened for even while the node is far behind. */
  readonly isUrgent?: true;
  /** It is sent an epoch before its slot, so senders may disagree on its digest. */
  readonly isSentAhead?: true;
  subnetCount?(spec: Spec, fork: ForkName): number;
  /** Where the message alone decides its subnet. */
  subnetOf?(spec: Spec, fork: ForkName, message: Message): number;
  typeAt(spec: Spec, fork: ForkName): Codec<Message>;
  /** From Gloas on the type has lists without a limit, and the preset bounds its size. */
  progressiveLimit?(spec: Spec): number;
  /** Decides the digest under which the message travels. Without it, the clock does. */
  slotOf?(message: Message): bigint;
}

export const TOPICS: { readonly [Name in TopicName]: TopicKind<TopicMessages[Name]> } = {
  beacon_block: {
    from: "phase0",
    maxPerSlot: 16,
    isUrgent: true,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedBeaconBlock"),
    slotOf: (block) => block.message.slot,
  },
  beacon_aggregate_and_proof: {
    from: "phase0",
    // 64 committees have 16 aggregators each, or up to 31 if they are small.
    maxPerSlot: 2048,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedAggregateAndProof"),
    progressiveLimit: ({ preset }) => preset.MAX_SIGNED_AGGREGATE_AND_PROOF_SIZE,
    slotOf: ({ message }) => message.aggregate.data.slot,
  },
  beacon_attestation: {
    from: "phase0",
    // The largest committee.
    maxPerSlot: 2048,
    subnetCount: ({ config }) => config.ATTESTATION_SUBNET_COUNT,
    typeAt: (spec, fork) =>
      isForkFrom(fork, "electra") ? spec.typeOf(fork, "SingleAttestation") : spec.typeOf(fork, "Attestation"),
    slotOf: (vote) => vote.data.slot,
  },
  voluntary_exit: {
    from: "phase0",
    maxPerSlot: 2048,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedVoluntaryExit"),
  },
  proposer_slashing: {
    from: "phase0",
    maxPerSlot: 64,
    typeAt: (spec, fork) => spec.typeOf(fork, "ProposerSlashing"),
  },
  attester_slashing: {
    from: "phase0",
    maxPerSlot: 256,
    typeAt: (spec, fork) => spec.typeOf(fork, "AttesterSlashing"),
    progressiveLimit: ({ preset }) => preset.MAX_ATTESTER_SLASHING_SIZE,
  },
  sync_committee: {
    from: "altair",
    maxPerSlot: 256,
    subnetCount: () => SYNC_COMMITTEE_SUBNET_COUNT,
    typeAt: (spec, fork) => spec.typeOf(fork, "SyncCommitteeMessage"),
    slotOf: (message) => message.slot,
  },
  sync_committee_contribution_and_proof: {
    from: "altair",
    maxPerSlot: 256,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedContributionAndProof"),
    slotOf: ({ message }) => message.contribution.slot,
  },
  light_client_finality_update: {
    from: "altair",
    maxPerSlot: 16,
    typeAt: (spec, fork) => spec.typeOf(fork, "LightClientFinalityUpdate"),
    slotOf: (update) => update.attestedHeader.beacon.slot,
  },
  light_client_optimistic_update: {
    from: "altair",
    maxPerSlot: 16,
    typeAt: (spec, fork) => spec.typeOf(fork, "LightClientOptimisticUpdate"),
    slotOf: (update) => update.attestedHeader.beacon.slot,
  },
  bls_to_execution_change: {
    from: "capella",
    maxPerSlot: 4096,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedBLSToExecutionChange"),
  },
  blob_sidecar: {
    from: "deneb",
    until: "fulu",
    maxPerSlot: 16,
    isUrgent: true,
    subnetCount: blobSubnetCount,
    subnetOf: (spec, fork, { index }) => subnetOfBlob(spec, fork, index),
    typeAt: (spec, fork) => spec.typeOf(fork, "BlobSidecar"),
    slotOf: slotOfSidecar,
  },
  data_column_sidecar: {
    from: "fulu",
    maxPerSlot: 16,
    isUrgent: true,
    subnetCount: ({ config }) => config.DATA_COLUMN_SIDECAR_SUBNET_COUNT,
    subnetOf: (spec, _fork, { index }) => subnetOfColumn(spec, index),
    typeAt: columnCodec,
    slotOf: slotOfSidecar,
  },
  execution_payload: {
    from: "gloas",
    maxPerSlot: 16,
    isUrgent: true,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedExecutionPayloadEnvelope"),
    slotOf: (envelope) => envelope.message.payload.slotNumber,
  },
  payload_attestation_message: {
    from: "gloas",
    maxPerSlot: 1024,
    typeAt: (spec, fork) => spec.typeOf(fork, "PayloadAttestationMessage"),
    slotOf: (message) => message.data.slot,
  },
  execution_payload_bid: {
    from: "gloas",
    maxPerSlot: 1024,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedExecutionPayloadBid"),
    progressiveLimit: ({ preset }) => preset.MAX_SIGNED_EXECUTION_PAYLOAD_BID_SIZE,
    slotOf: ({ message }) => message.slot,
  },
  proposer_preferences: {
    from: "gloas",
    maxPerSlot: 128,
    isSentAhead: true,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedProposerPreferences"),
    slotOf: ({ message }) => message.proposalSlot,
  },
};

/** One kind of message, on one subnet if it has any, under one digest. */
export interface Topic<Name extends TopicName = TopicName> extends WireTopic {
  readonly name: Name;
  readonly subnet: number | undefined;
  readonly period: DigestPeriod;
}

export function topicId(name: TopicName, { digest }: DigestPeriod, subnet?: number): string {
  return `/eth2/${toHex(digest).slice(2)}/${subnet === undefined ? name : `${name}_${subnet}`}/ssz_snappy`;
}

function maxSizeOf(spec: Spec, name: TopicName, fork: ForkName): number {
  const kind = TOPICS[name];
  const stated = traitsOf(fork).hasProgressiveLists ? kind.progressiveLimit?.(spec) : undefined;
  return Math.min(spec.config.MAX_PAYLOAD_SIZE, stated ?? kind.typeAt(spec, fork).maxSize);
}

function topicsOf(spec: Spec, name: TopicName, period: DigestPeriod): Topic[] {
  const { from, until, maxPerSlot, isUrgent = false, subnetCount } = TOPICS[name];
  if (!isForkFrom(period.fork, from) || (until !== undefined && isForkFrom(period.fork, until))) return [];
  const subnets = subnetCount === undefined ? [undefined] : [...Array(subnetCount(spec, period.fork)).keys()];
  return subnets.map((subnet) => ({
    id: topicId(name, period, subnet),
    name,
    subnet,
    period,
    maxSize: maxSizeOf(spec, name, period.fork),
    maxPerSlot,
    isUrgent,
    idCoversTopic: traitsOf(period.fork).messageIdCoversTopic,
  }));
}

/** Every topic that the network has had or has scheduled. */
export function allTopics({ spec, periods }: ForkDigests): Topic[] {
  const names = Object.keys(TOPICS) as TopicName[];
  return periods.flatMap((period) => names.flatMap((name) => topicsOf(spec, name, period)));
}
