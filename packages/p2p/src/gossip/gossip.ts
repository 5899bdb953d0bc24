import { type Cancel, ignore, reject, type SlotClock, type Verdict } from "@cresset/spec";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import type { ForkDigests } from "../fork-digests.ts";
import type { PeerId, ToNetwork } from "../thread-calls.ts";
import type { GossipMainCalls, GossipOutcome, GossipSettings, WireGossip } from "./calls.ts";
import { allTopics, isJoinedAt, TOPICS, type Topic, type TopicMessages, type TopicName, topicId } from "./topics.ts";

/** Only an accepted message is passed on. One that must wait is not, and holding it is the validator's business. */
export type GossipValidators = {
  readonly [Name in TopicName]: (message: TopicMessages[Name], peer: PeerId) => Promise<Verdict<unknown>>;
};

export interface GossipParts {
  readonly network: ToNetwork;
  readonly digests: ForkDigests;
  readonly slotClock: SlotClock;
  readonly validators: GossipValidators;
  readonly onReject: (peer: PeerId, rule: string) => void;
  readonly logger: Logger;
  readonly registry: Registry;
}

/** Gossip in typed values: which topics we are on, and what becomes of each message. */
export class Gossip {
  private readonly topics: Map<string, Topic>;
  private readonly verdicts: Counter<"topic" | "verdict">;
  private joinedEpoch: number | undefined;
  private cancelSlots: Cancel | undefined;
  private isClosed = false;

  readonly calls: GossipMainCalls = {
    validate: async (message) => (this.isClosed ? "ignore" : this.validate(message)),
  };

  constructor(private readonly parts: GossipParts) {
    this.topics = new Map(allTopics(parts.digests).map((topic) => [topic.id, topic]));
    this.verdicts = new Counter({
      name: "cresset_gossip_messages_total",
      help: "Gossip messages received, by topic and verdict",
      labelNames: ["topic", "verdict"],
      registers: [parts.registry],
    });
  }

  get settings(): GossipSettings {
    const { config, preset } = this.parts.digests.spec;
    return {
      topics: [...this.topics.values()],
      maxPayloadSize: config.MAX_PAYLOAD_SIZE,
      validSnappyDomain: config.MESSAGE_DOMAIN_VALID_SNAPPY,
      seenTtlMs: config.SLOT_DURATION_MS * preset.SLOTS_PER_EPOCH * 2,
    };
  }

  /** Called once the network thread runs, before any peer can connect. */
  start(_identity: { readonly nodeId: Uint8Array }): void {
    const { slotClock } = this.parts;
    this.joinTopicsOf(slotClock.currentEpoch);
    this.cancelSlots = slotClock.everySlot(() => this.joinTopicsOf(slotClock.currentEpoch));
  }

  close(): void {
    this.isClosed = true;
    this.cancelSlots?.();
  }

  private joinTopicsOf(epoch: number): void {
    if (epoch === this.joinedEpoch) return;
    this.joinedEpoch = epoch;
    const joined = [...this.topics.values()].filter((topic) => isJoinedAt(this.parts.digests, topic, epoch));
    this.parts.network.notify(
      "subscribe",
      joined.map((topic) => topic.id),
    );
  }

  async publish<Name extends TopicName>(name: Name, message: TopicMessages[Name]): Promise<number> {
    const { digests, network } = this.parts;
    const period = digests.atSlot(TOPICS[name].slotOf(message));
    const bytes = TOPICS[name].typeAt(digests.spec, period.fork).serialize(message);
    return network.call("publish", { topic: topicId(name, period), bytes });
  }

  async validate({ topic: id, peer, bytes }: WireGossip): Promise<GossipOutcome> {
    const topic = this.topics.get(id);
    if (topic === undefined) return "reject";
    const verdict = await this.judge(topic, bytes, peer).catch((error) => {
      this.parts.logger.warn({ topic: topic.name, peer, err: error }, "Could not judge a gossip message");
      return ignore("gossip_internal_error");
    });
    this.verdicts.inc({ topic: topic.name, verdict: verdict.kind });
    if (verdict.kind === "accept") return "accept";
    if (verdict.kind === "wait") return "ignore";
    this.parts.logger.debug({ topic: topic.name, peer, ...verdict }, "Refused a gossip message");
    if (verdict.kind === "reject") this.parts.onReject(peer, verdict.rule);
    return verdict.kind;
  }

  private async judge<Name extends TopicName>(
    { name, period }: Topic<Name>,
    bytes: Uint8Array,
    peer: PeerId,
  ): Promise<Verdict<unknown>> {
    const { digests, validators } = this.parts;
    let message: TopicMessages[Name];
    try {
      message = TOPICS[name].typeAt(digests.spec, period.fork).deserialize(bytes);
    } catch (error) {
      return reject("gossip_malformed", String(error));
    }
    if (digests.atSlot(TOPICS[name].slotOf(message)) !== period) return ignore("gossip_wrong_digest");
    return validators[name](message, peer);
  }
}
