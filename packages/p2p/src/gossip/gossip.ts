import { setImmediate as nextTurn } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { CacheCounter, type Cancel, ignore, reject, type SlotClock, type Verdict } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { ForkDigests } from "../fork-digests.ts";
import type { PeerId, ToNetwork } from "../thread-calls.ts";
import { Batcher } from "./batcher.ts";
import type { GossipMainCalls, GossipOutcome, GossipSettings, RouterReport, WireGossip, WireVerdict } from "./calls.ts";
import { GossipMetrics } from "./metrics.ts";
import { peerScoring, topicScoring } from "./scoring.ts";
import { type AttesterSubnetDuty, SubnetDuties, type SyncSubnetDuty } from "./subnet-duties.ts";
import { type Plan, type Subnets, Subscriptions } from "./subscriptions.ts";
import { allTopics, TOPICS, type Topic, type TopicMessages, type TopicName, topicId } from "./topics.ts";

/**
 * Only an accepted message is passed on. One that must wait is not, and holding it is the validator's business.
 * A topic without a validator is not joined. `subnet` is given on the topics that have subnets.
 */
export type GossipValidators = {
  readonly [Name in TopicName]?: (
    message: TopicMessages[Name],
    peer: PeerId,
    subnet?: number,
  ) => Promise<Verdict<unknown>>;
};

export interface GossipOptions {
  /** `--subscribe-all-subnets`: join and advertise every attestation and sync committee subnet. */
  readonly subscribeAllSubnets?: boolean;
  /** How much may await a verdict, as a multiple of the default. */
  readonly cacheScale?: number;
}

/** What gossip needs to know of the chain. */
export interface GossipChain {
  /** Read once an epoch. */
  activeValidators(): number;
  /** Read once a slot. While it holds, we are only on the topics of blocks and payloads. */
  isFarBehind(): boolean;
  /** Read with each batch of messages or verdicts. While it holds, votes that we do not aggregate are dropped unread. */
  isBehindOnVotes?(): boolean;
}

export interface GossipParts extends GossipOptions {
  readonly network: ToNetwork;
  readonly digests: ForkDigests;
  readonly slotClock: SlotClock;
  readonly validators: GossipValidators;
  /** The peer sent an invalid message, or flooded a topic. */
  readonly onReject: (peer: PeerId, rule: string) => void;
  readonly logger: Logger;
  readonly registry: Registry;
}

const NO_SUBNETS: Subnets = { attnets: [], syncnets: [] };

/** Gossip in typed values: which topics we are on, and what becomes of each message. */
export class Gossip {
  private readonly topics: Map<string, Topic>;
  private readonly duties: SubnetDuties;
  private readonly metrics: GossipMetrics;
  private readonly verdicts: Batcher<WireVerdict>;
  private readonly subnetListeners = new Set<() => void>();
  /** By topic, since the scores were last renewed. */
  private readonly accepted = new Map<string, number>();
  private chain: GossipChain = { activeValidators: () => 0, isFarBehind: () => false };
  private subscriptions: Subscriptions | undefined;
  private plan: Plan = { joined: [], aggregated: [], advertised: NO_SUBNETS, needed: NO_SUBNETS, neededColumns: [] };
  private columns: readonly number[] = [];
  private scores: ReadonlyMap<PeerId, number> = new Map();
  private cancelSlots: Cancel | undefined;
  private isShedding = false;
  private isClosed = false;

  readonly calls: GossipMainCalls = {
    judgeGossip: (messages) => {
      for (const message of messages) void this.settle(message);
      this.followLoad();
    },
    reportGossip: (report) => this.takeReport(report),
  };

  constructor(private readonly parts: GossipParts) {
    this.topics = new Map(allTopics(parts.digests).map((topic) => [topic.id, topic]));
    this.duties = new SubnetDuties(parts.digests.spec, new CacheCounter("subnet_duties", parts.registry));
    this.metrics = new GossipMetrics(parts.registry, this.topics);
    // The call fails only when the network thread has gone, and with it the messages.
    this.verdicts = new Batcher((batch) => {
      this.followLoad();
      return parts.network.call("settleGossip", batch).catch(() => {});
    }, nextTurn);
  }

  get settings(): GossipSettings {
    const { spec } = this.parts.digests;
    return {
      topics: [...this.topics.values()],
      maxPayloadSize: spec.config.MAX_PAYLOAD_SIZE,
      validSnappyDomain: spec.config.MESSAGE_DOMAIN_VALID_SNAPPY,
      seenTtlMs: spec.config.SLOT_DURATION_MS * spec.preset.SLOTS_PER_EPOCH * 2,
      cacheScale: this.parts.cacheScale ?? 1,
      scoring: peerScoring(spec),
    };
  }

  /** For our metadata and record, in ascending order. Subnets that we join for a single slot are not among them. */
  get advertisedSubnets(): Subnets {
    return this.plan.advertised;
  }

  /** Where we need peers: for duties within an epoch, soonest first, and then where we stay. */
  get neededSubnets(): Subnets {
    return this.plan.needed;
  }

  get neededColumns(): readonly number[] {
    return this.plan.neededColumns;
  }

  /** Calls back when the advertised or the needed subnets or columns have changed. `start` is the first such change. */
  onSubnetsChange(listener: () => void): Cancel {
    this.subnetListeners.add(listener);
    return () => this.subnetListeners.delete(listener);
  }

  /** At most 100, and 0 for a stranger; see `GOSSIP_THRESHOLDS`. An honest peer may dip a little below 0. */
  scoreOf(peer: PeerId): number {
    return this.scores.get(peer) ?? 0;
  }

  isAggregating(subnet: number): boolean {
    return this.plan.aggregated.includes(subnet);
  }

  /** Call it before `start`. Without it, the network counts as tiny and the node as synced. */
  follow(chain: GossipChain): void {
    this.chain = chain;
  }

  /** Called once the network thread runs, before any peer can connect. */
  start({ nodeId }: { readonly nodeId: Uint8Array }): void {
    const { digests, slotClock, validators, network, subscribeAllSubnets = false } = this.parts;
    const judged = [...this.topics.values()].filter(({ name }) => validators[name] !== undefined);
    this.subscriptions = new Subscriptions(digests, judged, this.duties, nodeId, subscribeAllSubnets);
    let lastSlot = slotClock.currentSlot;
    let scoredSlot = lastSlot;
    this.renewScoring(1);
    this.replan();
    this.cancelSlots = slotClock.everySlot((slot) => {
      network.notify("passSlots", Math.max(1, slot - lastSlot));
      lastSlot = slot;
      if (Math.abs(slot - scoredSlot) >= digests.spec.preset.SLOTS_PER_EPOCH) {
        this.renewScoring(Math.abs(slot - scoredSlot));
        scoredSlot = slot;
      }
      this.duties.dropBefore(slot);
      this.replan();
    });
  }

  close(): void {
    this.isClosed = true;
    this.cancelSlots?.();
  }

  /** We look for peers on these subnets, and join those on which a validator aggregates. */
  addAttesterDuties(duties: readonly AttesterSubnetDuty[]): void {
    const slot = this.parts.slotClock.currentSlot;
    for (const duty of duties) this.duties.addAttester(duty, slot);
    this.replan();
  }

  /** We join the subnets of these columns, and of no others. */
  setColumns(columns: readonly number[]): void {
    this.columns = columns;
    this.replan();
  }

  /** We join and advertise these subnets from now on. */
  addSyncDuties(duties: readonly SyncSubnetDuty[]): void {
    const slot = this.parts.slotClock.currentSlot;
    for (const duty of duties) this.duties.addSync(duty, slot);
    this.replan();
  }

  /**
   * We need not have joined the topic. Gives the number of peers that were sent the message, which is 0 for one that
   * gossip has already carried. A sidecar needs no `subnet`.
   */
  async publish<Name extends TopicName>(name: Name, message: TopicMessages[Name], subnet?: number): Promise<number> {
    const { digests, network, slotClock } = this.parts;
    const kind = TOPICS[name];
    const period = digests.atSlot(kind.slotOf?.(message) ?? slotClock.currentSlot);
    const topic = topicId(name, period, kind.subnetOf?.(digests.spec, period.fork, message) ?? subnet);
    if (!this.topics.has(topic)) throw new RangeError(`${period.fork} has no gossip topic ${topic}`);
    const bytes = kind.typeAt(digests.spec, period.fork).serialize(message);
    const peers = await network.call("publish", { topic, bytes });
    this.metrics.published.inc({ topic: name, outcome: peers > 0 ? "sent" : "unsent" });
    return peers;
  }

  private followLoad(): void {
    const isBehind = this.chain.isBehindOnVotes?.() ?? false;
    if (isBehind !== this.isShedding) this.parts.network.notify("shedVotes", isBehind);
    this.isShedding = isBehind;
  }

  private replan(): void {
    if (this.subscriptions === undefined || this.isClosed) return;
    const before = this.plan;
    const plan = this.subscriptions.planAt(this.parts.slotClock.currentSlot, this.chain.isFarBehind(), this.columns);
    this.plan = plan;
    const joined = plan.joined.map((topic) => topic.id);
    if (joined.length !== before.joined.length || before.joined.some((topic, at) => topic.id !== joined[at])) {
      this.parts.network.notify("subscribe", joined);
    }
    const { aggregated } = plan;
    const sheddable = ({ joined: topics, aggregated: spared }: Plan): string[] =>
      topics
        .filter(({ name, subnet = -1 }) => name === "beacon_attestation" && !spared.includes(subnet))
        .map(({ id }) => id);
    if (!isDeepStrictEqual(sheddable(plan), sheddable(before)))
      this.parts.network.notify("markSheddable", sheddable(plan));
    if (isDeepStrictEqual({ ...plan, joined }, { ...before, joined, aggregated })) return;
    for (const listener of this.subnetListeners) listener();
  }

  private renewScoring(slotsCounted: number): void {
    const { digests, network } = this.parts;
    const validators = this.chain.activeValidators();
    const parameters = [...this.topics.values()].map(({ id, name }) => {
      const acceptedPerSlot = (this.accepted.get(id) ?? 0) / slotsCounted;
      return [id, topicScoring(digests.spec, name, validators, acceptedPerSlot)] as const;
    });
    this.accepted.clear();
    network.notify("scoreTopics", Object.fromEntries(parameters));
  }

  private takeReport(report: RouterReport): void {
    if (this.isClosed) return;
    this.scores = report.scores;
    this.metrics.record(report);
    for (const { peer, rule } of report.faults) this.parts.onReject(peer, rule);
  }

  private async settle(message: WireGossip): Promise<void> {
    this.verdicts.add({ ticket: message.ticket, outcome: await this.outcomeOf(message) });
  }

  private async outcomeOf({ topic: id, peer, bytes }: WireGossip): Promise<GossipOutcome> {
    const topic = this.topics.get(id);
    if (topic === undefined || this.isClosed) return "ignore";
    const verdict = await this.judge(topic, bytes, peer).catch((error) => {
      this.parts.logger.warn({ topic: topic.name, peer, err: error }, "Could not judge a gossip message");
      return ignore("gossip_internal_error");
    });
    this.metrics.verdicts.inc({ topic: topic.name, verdict: verdict.kind });
    if (verdict.kind === "wait") return "ignore";
    if (verdict.kind === "accept") this.accepted.set(id, (this.accepted.get(id) ?? 0) + 1);
    else this.parts.logger.debug({ topic: topic.name, peer, ...verdict }, "Refused a gossip message");
    if (verdict.kind === "reject") this.parts.onReject(peer, verdict.rule);
    return verdict.kind;
  }

  private async judge<Name extends TopicName>(
    { name, period, subnet }: Topic<Name>,
    bytes: Uint8Array,
    peer: PeerId,
  ): Promise<Verdict<unknown>> {
    const { digests, slotClock, validators } = this.parts;
    const kind = TOPICS[name];
    let message: TopicMessages[Name];
    try {
      message = kind.typeAt(digests.spec, period.fork).deserialize(bytes);
    } catch (error) {
      return reject("gossip_malformed", String(error));
    }
    const slot = kind.slotOf?.(message);
    // A message without a slot is welcome under any digest that has begun, allowing for the sender's clock.
    const fitsDigest =
      slot === undefined
        ? period.epoch <= digests.spec.epochAt(slotClock.currentSlot + 1)
        : kind.isSentAhead || digests.atSlot(slot) === period;
    if (!fitsDigest) return ignore("gossip_wrong_digest");
    return validators[name]?.(message, peer, subnet) ?? ignore("gossip_not_joined");
  }
}
