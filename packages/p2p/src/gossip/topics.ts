// The table of gossip topics.
import { toHex } from "@cresset/crypto";
import {
  type DigestPeriod,
  type ForkName,
  isForkFrom,
  type SignedBlock,
  type SignedEnvelope,
  type Spec,
} from "@cresset/spec";
import type { ForkDigests } from "../fork-digests.ts";
import type { Codec } from "../reqresp/protocols.ts";
import type { WireTopic } from "./calls.ts";

export interface TopicMessages {
  beacon_block: SignedBlock;
  execution_payload: SignedEnvelope;
}

export type TopicName = keyof TopicMessages;

export interface TopicKind<Message> {
  readonly from: ForkName;
  /** Messages that may await a verdict at once. Further ones are ignored. */
  readonly maxPending: number;
  typeAt(spec: Spec, fork: ForkName): Codec<Message>;
  /** Decides the digest under which the message travels. */
  slotOf(message: Message): bigint;
}

export const TOPICS: { readonly [Name in TopicName]: TopicKind<TopicMessages[Name]> } = {
  beacon_block: {
    from: "phase0",
    maxPending: 64,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedBeaconBlock"),
    slotOf: (block) => block.message.slot,
  },
  execution_payload: {
    from: "gloas",
    maxPending: 64,
    typeAt: (spec, fork) => spec.typeOf(fork, "SignedExecutionPayloadEnvelope"),
    slotOf: (envelope) => envelope.message.payload.slotNumber,
  },
};

/** One kind of message under one digest. */
export interface Topic<Name extends TopicName = TopicName> extends WireTopic {
  readonly name: Name;
  readonly period: DigestPeriod;
}

/** A digest's topics are joined this long before it starts, and left this long after it ends. */
const OVERLAP_EPOCHS = 2;

export function topicId(name: TopicName, { digest }: DigestPeriod): string {
  return `/eth2/${toHex(digest).slice(2)}/${name}/ssz_snappy`;
}

/** Every topic that the network has had or has scheduled. */
export function allTopics({ spec, periods }: ForkDigests): Topic[] {
  return periods.flatMap((period) =>
    (Object.keys(TOPICS) as TopicName[])
      .filter((name) => isForkFrom(period.fork, TOPICS[name].from))
      .map((name) => ({
        id: topicId(name, period),
        name,
        period,
        maxSize: Math.min(spec.config.MAX_PAYLOAD_SIZE, TOPICS[name].typeAt(spec, period.fork).maxSize),
        maxPending: TOPICS[name].maxPending,
        idCoversTopic: isForkFrom(period.fork, "altair"),
      })),
  );
}

export function isJoinedAt(digests: ForkDigests, { period }: Topic, epoch: number): boolean {
  const end = digests.after(period.epoch)?.epoch ?? Number.POSITIVE_INFINITY;
  return epoch >= period.epoch - OVERLAP_EPOCHS && epoch < end + OVERLAP_EPOCHS;
}
