import { setTimeout as sleep } from "node:timers/promises";
import {
  type GossipSub,
  type GossipSubComponents,
  type GossipsubMessage,
  TopicValidatorResult,
} from "@libp2p/gossipsub";
import type { Connection, PeerId as Libp2pPeerId } from "@libp2p/interface";
import { compact } from "../bridge.ts";
import { Batcher } from "../gossip/batcher.ts";
import type {
  DropReason,
  GossipNetworkCalls,
  GossipOutcome,
  GossipSettings,
  RouterReport,
  WireGossip,
  WireTopic,
  WireVerdict,
} from "../gossip/calls.ts";
import { PendingLimits, RateLimits } from "../gossip/intake-limits.ts";
import { createLibraryRouter, type LibraryRouter } from "../gossip/library-router.ts";
import { MESH_SIZE } from "../gossip/scoring.ts";
import type { PeerId, ToMain } from "../thread-calls.ts";
import type { UploadBudget } from "./upload-budget.ts";

const RESULTS: Record<GossipOutcome, TopicValidatorResult> = {
  accept: TopicValidatorResult.Accept,
  ignore: TopicValidatorResult.Ignore,
  reject: TopicValidatorResult.Reject,
};

/** How long a vote waits for others to cross to the main thread with. */
const GATHER_MS = 5;
/** With more than these waiting to cross, the main thread is behind. */
const MAX_WAITING_TO_CROSS = 4096;
/** Of one peer in one report: far more than a ban takes. */
const MAX_FAULTS = 32;

interface Pending {
  readonly id: string;
  readonly topic: WireTopic;
  readonly peer: PeerId;
  readonly size: number;
  readonly release: () => void;
}

/** A snappy block starts with its unpacked size, as a varint. */
function declaredSize(packed: Uint8Array = new Uint8Array()): number {
  let size = 0;
  for (let at = 0; at < Math.min(packed.length, 5); at++) {
    size += (packed[at] & 0x7f) * 128 ** at;
    if (packed[at] < 0x80) break;
  }
  return size;
}

/** Gossip on the network thread. A message is passed on only once the main thread accepts it. */
export class GossipRouter {
  private readonly router: LibraryRouter;
  private readonly topics: Map<string, WireTopic>;
  private readonly rates = new RateLimits();
  private readonly room: PendingLimits;
  private readonly pending = new Map<number, Pending>();
  private readonly batches = new Batcher<WireGossip>(
    (batch) => this.handOver(batch),
    () => sleep(GATHER_MS),
  );
  private readonly drops = new Map<string, { topic: string; reason: DropReason; count: number }>();
  private readonly faults = new Map<PeerId, string[]>();
  private readonly withheld = new Map<string, number>();
  private sheddable = new Set<string>();
  private isMainBehind = false;
  private nextTicket = 0;
  private isReporting = false;

  readonly calls: GossipNetworkCalls = {
    subscribe: (topics) => this.subscribe(topics),
    publish: ({ topic, bytes }) => this.publish(topic, bytes),
    settleGossip: (verdicts) => this.settle(verdicts),
    scoreTopics: (parameters) => void Object.assign(this.router.score.params.topics, parameters),
    markSheddable: (topics) => {
      this.sheddable = new Set(topics);
    },
    shedVotes: (isBehind) => {
      this.isMainBehind = isBehind;
    },
    passSlots: (count) => this.rates.passSlots(count),
  };

  constructor(
    components: GossipSubComponents,
    settings: GossipSettings,
    private readonly main: ToMain,
    private readonly upload: UploadBudget,
  ) {
    this.room = new PendingLimits(settings.cacheScale);
    this.topics = new Map(settings.topics.map((topic) => [topic.id, topic]));
    const router = createLibraryRouter(
      components,
      settings,
      (id) => this.topic(id),
      upload,
      (topic) => this.withhold(topic),
    );
    this.router = router;

    // The library passes over unknown topics in silence. We never join one, so no honest peer sends on it.
    const receiveFrame = router.handleReceivedRpc.bind(router);
    router.handleReceivedRpc = (from, frame) => {
      if (frame.messages.some(({ topic }) => !this.topics.has(topic)))
        this.blame(from.toString(), "gossip_unknown_topic");
      return receiveFrame(from, frame);
    };
    const receive = router.handleReceivedMessage.bind(router);
    router.handleReceivedMessage = async (from, message) => {
      if (this.admits(this.topic(message.topic), from.toString(), message.data)) await receive(from, message);
    };
    const penalize = router.score.rejectInvalidMessage.bind(router.score);
    router.score.rejectInvalidMessage = (peer, topic) => {
      penalize(peer, topic);
      this.drop(topic, "undecodable");
      this.blame(peer, "gossip_undecodable");
    };
    // The library forgets a peer when any stream from it fails, even one of a connection that has been replaced.
    router.handlePeerReadStreamError = (error, peer) => {
      if (error.name.startsWith("InvalidDataLength")) this.blame(peer.toString(), "gossip_oversized");
    };
    router.addEventListener("gossipsub:message", ({ detail }) => this.enqueue(detail));
    router.addEventListener("gossipsub:heartbeat", () => void this.report());
  }

  /** For libp2p to start and stop. */
  get service(): GossipSub {
    return this.router;
  }

  /** The library keeps to a peer's first connection, even when the peer has restarted and come back on another. */
  moveTo(connection: Connection): void {
    const peer = connection.remotePeer.toString();
    this.forgetBackoffs(peer);
    void this.router.streamsOutbound.get(peer)?.close();
    this.router.streamsOutbound.delete(peer);
    void this.router.createOutboundStream(connection.remotePeer, connection);
  }

  forget(peer: Libp2pPeerId): void {
    this.router.onPeerDisconnected(peer);
    this.forgetBackoffs(peer.toString());
  }

  private subscribe(topics: readonly string[]): void {
    for (const topic of this.router.getTopics()) {
      if (!topics.includes(topic)) this.router.unsubscribe(topic);
    }
    for (const topic of topics) this.router.subscribe(topic);
  }

  private async publish(topic: string, bytes: Uint8Array): Promise<number> {
    const { maxSize } = this.topic(topic);
    if (bytes.length > maxSize) throw new RangeError(`${bytes.length} bytes exceed gossip's limit of ${maxSize}`);
    // The library would wait for a heartbeat to notice an aggregator that has just joined the subnet.
    if ((this.router.fanout.get(topic)?.size ?? 0) < MESH_SIZE) this.router.fanout.delete(topic);
    return (await this.router.publish(topic, bytes)).recipients.length;
  }

  private topic(id: string): WireTopic {
    const topic = this.topics.get(id);
    if (topic === undefined) throw new RangeError("unknown gossip topic");
    return topic;
  }

  /** A peer that has restarted cannot know of them. Grafting all its topics at once would be enough for a ban. */
  private forgetBackoffs(peer: PeerId): void {
    for (const peers of this.router.backoff.values()) peers.delete(peer);
  }

  /** Decided before the message is unpacked, hashed or remembered. */
  private admits(topic: WireTopic, peer: PeerId, packed: Uint8Array | undefined): boolean {
    if ((this.isMainBehind || this.batches.waiting > MAX_WAITING_TO_CROSS) && this.sheddable.has(topic.id)) {
      this.drop(topic.id, "overload");
      return false;
    }
    const arrival = this.rates.arrive(topic, peer, declaredSize(packed));
    if (arrival === "flood") this.blame(peer, "gossip_flood");
    if (arrival === "allowed" && this.router.mesh.has(topic.id)) return true;
    this.drop(topic.id, arrival === "allowed" ? "not_joined" : "peer_rate");
    return false;
  }

  private enqueue({ msg, msgId: id, propagationSource }: GossipsubMessage): void {
    const peer = propagationSource.toString();
    const topic = this.topic(msg.topic);
    const release = this.room.reserve(topic, peer, msg.data.length);
    if (release === undefined) {
      this.drop(topic.id, "queue_full");
      this.router.reportMessageValidationResult(id, peer, TopicValidatorResult.Ignore);
      // Else a peer could bury a message by filling its own share first.
      this.router.seenCache.entries.delete(id);
      this.router.score.deliveryRecords.records.delete(id);
      return;
    }
    const message = { ticket: this.nextTicket++, topic: topic.id, peer, bytes: compact(msg.data) };
    this.pending.set(message.ticket, { id, topic, peer, size: msg.data.length, release });
    if (topic.isUrgent) void this.handOver([message]);
    else this.batches.add(message);
  }

  private async handOver(messages: readonly WireGossip[]): Promise<void> {
    await this.main
      .call("judgeGossip", messages)
      .catch(() => this.settle(messages.map(({ ticket }) => ({ ticket, outcome: "ignore" }))));
  }

  private settle(verdicts: readonly WireVerdict[]): void {
    for (const { ticket, outcome } of verdicts) {
      const message = this.pending.get(ticket);
      if (message === undefined) continue;
      this.pending.delete(ticket);
      message.release();
      if (outcome === "accept") this.rates.giveBack(message.topic, message.peer, message.size);
      this.router.reportMessageValidationResult(message.id, message.peer, RESULTS[outcome]);
    }
  }

  private drop(topic: string, reason: DropReason): void {
    const drops = this.drops.get(topic + reason) ?? { topic, reason, count: 0 };
    drops.count++;
    this.drops.set(topic + reason, drops);
  }

  private withhold(topic: string): void {
    this.withheld.set(topic, (this.withheld.get(topic) ?? 0) + 1);
  }

  private blame(peer: PeerId, rule: string): void {
    const rules = this.faults.get(peer) ?? [];
    if (rules.length < MAX_FAULTS) this.faults.set(peer, [...rules, rule]);
  }

  private async report(): Promise<void> {
    if (this.isReporting) return;
    const { peers, mesh, score } = this.router;
    const report: RouterReport = {
      scores: new Map([...peers.keys()].map((peer) => [peer, score.score(peer)])),
      meshSizes: new Map([...mesh].map(([topic, members]) => [topic, members.size])),
      pending: this.pending.size,
      uploaded: this.upload.spent,
      withheld: new Map(this.withheld),
      drops: [...this.drops.values()],
      faults: [...this.faults].flatMap(([peer, rules]) => rules.map((rule) => ({ peer, rule }))),
    };
    this.drops.clear();
    this.withheld.clear();
    this.faults.clear();
    this.isReporting = true;
    await this.main.call("reportGossip", report).catch(() => {});
    this.isReporting = false;
  }
}
