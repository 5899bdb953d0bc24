import {
  type GossipSub,
  type GossipSubComponents,
  type GossipsubMessage,
  gossipsub,
  StrictNoSign,
  TopicValidatorResult,
} from "@libp2p/gossipsub";
import type { Connection, PeerId as Libp2pPeerId, Stream } from "@libp2p/interface";
import { compact } from "../bridge.ts";
import type { GossipNetworkCalls, GossipOutcome, GossipSettings, WireTopic } from "../gossip/calls.ts";
import type { PeerId, ToMain } from "../thread-calls.ts";
import { encodeVarint } from "../wire/chunks.ts";
import { messageId } from "../wire/message-id.ts";
import { compressBlock, decompressBlock, maxCompressedLength } from "../wire/snappy.ts";

interface OutboundStream {
  readonly rawStream: Stream;
  push(rpc: Uint8Array): void;
  close(): Promise<void>;
}

/** Members of the pinned library's class that its interface leaves out. */
interface Router extends GossipSub {
  readonly streamsOutbound: Map<PeerId, OutboundStream>;
  createOutboundStream(peer: Libp2pPeerId, connection: Connection): Promise<void>;
  onPeerDisconnected(peer: Libp2pPeerId): void;
  handlePeerReadStreamError(): void;
  reportMessageValidationResult(id: string, source: PeerId, result: TopicValidatorResult): void;
}

const RESULTS: Record<GossipOutcome, TopicValidatorResult> = {
  accept: TopicValidatorResult.Accept,
  ignore: TopicValidatorResult.Ignore,
  reject: TopicValidatorResult.Reject,
};

/** Of all messages that await a verdict. One peer may fill half of this, and half of a topic's count. */
const MAX_PENDING_BYTES = 128 * 2 ** 20;

function maxMessageSize({ maxPayloadSize }: GossipSettings): number {
  return Math.max(maxCompressedLength(maxPayloadSize) + 1024, 2 ** 20);
}

/** Gossipsub with the specification's parameters. A message is passed on only once the main thread accepts it. */
export class GossipRouter {
  private readonly router: Router;
  private readonly topics: Map<string, WireTopic>;
  /** Bytes awaiting a verdict, in all and by peer; and their number, by topic and by topic and peer. */
  private readonly pending = new Map<string, number>();

  readonly calls: GossipNetworkCalls = {
    subscribe: (topics) => this.subscribe(topics),
    publish: ({ topic, bytes }) => this.publish(topic, bytes),
  };

  constructor(
    components: GossipSubComponents,
    settings: GossipSettings,
    private readonly main: ToMain,
  ) {
    this.topics = new Map(settings.topics.map((topic) => [topic.id, topic]));
    this.router = gossipsub({
      globalSignaturePolicy: StrictNoSign,
      D: 8,
      Dlo: 6,
      Dhi: 12,
      Dlazy: 6,
      heartbeatInterval: 700,
      fanoutTTL: 60_000,
      mcacheLength: 6,
      mcacheGossip: 3,
      seenTTL: settings.seenTtlMs,
      asyncValidation: true,
      fallbackToFloodsub: false,
      floodPublish: false,
      tagMeshPeers: false,
      allowPublishToZeroTopicPeers: true,
      ignoreDuplicatePublishError: true,
      allowedTopics: [...this.topics.keys()],
      maxInboundDataLength: maxMessageSize(settings),
      // Peer exchange would dial whoever a peer names.
      scoreThresholds: { acceptPXThreshold: Number.POSITIVE_INFINITY },
      msgIdFn: ({ topic, data }) => messageId(settings.validSnappyDomain, this.topic(topic), data),
      dataTransform: {
        inboundTransform: (topic, data) => decompressBlock(data, this.topic(topic).maxSize),
        outboundTransform: (_topic, data) => compressBlock(data),
      },
    })(components) as Router;
    replaceFraming(this.router, maxMessageSize(settings));
    // The library forgets a peer when any stream from it fails, even one of a connection that has been replaced.
    this.router.handlePeerReadStreamError = () => {};
    this.router.addEventListener("gossipsub:message", ({ detail }) => void this.judge(detail));
  }

  /** For libp2p to start and stop. */
  get service(): GossipSub {
    return this.router;
  }

  subscribe(topics: readonly string[]): void {
    for (const topic of this.router.getTopics()) {
      if (!topics.includes(topic)) this.router.unsubscribe(topic);
    }
    for (const topic of topics) this.router.subscribe(topic);
  }

  async publish(topic: string, bytes: Uint8Array): Promise<number> {
    const { maxSize } = this.topic(topic);
    if (bytes.length > maxSize) throw new RangeError(`${bytes.length} bytes exceed gossip's limit of ${maxSize}`);
    return (await this.router.publish(topic, bytes)).recipients.length;
  }

  /** The library keeps to a peer's first connection, even when the peer has restarted and come back on another. */
  moveTo(connection: Connection): void {
    const peer = connection.remotePeer.toString();
    void this.router.streamsOutbound.get(peer)?.close();
    this.router.streamsOutbound.delete(peer);
    void this.router.createOutboundStream(connection.remotePeer, connection);
  }

  forget(peer: Libp2pPeerId): void {
    this.router.onPeerDisconnected(peer);
  }

  private topic(id: string): WireTopic {
    const topic = this.topics.get(id);
    if (topic === undefined) throw new RangeError("unknown gossip topic");
    return topic;
  }

  private async judge({ msg, msgId, propagationSource }: GossipsubMessage): Promise<void> {
    const peer = propagationSource.toString();
    const { id: topic, maxPending } = this.topic(msg.topic);
    const charges = [
      { account: "all", amount: msg.data.length, limit: MAX_PENDING_BYTES },
      { account: peer, amount: msg.data.length, limit: MAX_PENDING_BYTES / 2 },
      { account: topic, amount: 1, limit: maxPending },
      { account: topic + peer, amount: 1, limit: maxPending / 2 },
    ];
    let outcome: GossipOutcome = "ignore";
    if (charges.every(({ account, amount, limit }) => (this.pending.get(account) ?? 0) + amount <= limit)) {
      for (const { account, amount } of charges) this.charge(account, amount);
      outcome = await this.main.call("validate", { topic, peer, bytes: compact(msg.data) }).catch(() => outcome);
      for (const { account, amount } of charges) this.charge(account, -amount);
    }
    this.router.reportMessageValidationResult(msgId, peer, RESULTS[outcome]);
  }

  private charge(account: string, amount: number): void {
    const total = (this.pending.get(account) ?? 0) + amount;
    if (total === 0) this.pending.delete(account);
    else this.pending.set(account, total);
  }
}

/** The library's own framing drops whatever is above 4 MiB, and queues without limit for a peer that does not read. */
function replaceFraming({ streamsOutbound }: Router, maxSize: number): void {
  const register = streamsOutbound.set.bind(streamsOutbound);
  streamsOutbound.set = (peer, stream) => {
    stream.push = (rpc) => {
      if (rpc.length > maxSize) throw new RangeError("the message is too large");
      if (stream.rawStream.writeBufferLength > maxSize) throw new RangeError("the peer is not reading");
      stream.rawStream.send(Buffer.concat([encodeVarint(rpc.length), rpc]));
    };
    return register(peer, stream);
  };
}
