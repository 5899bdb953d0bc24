// The gossipsub library, with the specification's parameters and with its faults mended. This runs on the network thread.

import {
  type GossipSub,
  type GossipSubComponents,
  gossipsub,
  StrictNoSign,
  type TopicValidatorResult,
} from "@libp2p/gossipsub";
import type { RPC } from "@libp2p/gossipsub/message";
import type { PeerScoreParams } from "@libp2p/gossipsub/score";
import type { Connection, PeerId as Libp2pPeerId, Stream } from "@libp2p/interface";
import { encode as encodeVarint } from "uint8-varint";
import type { UploadBudget } from "../thread/upload-budget.ts";
import type { PeerId } from "../thread-calls.ts";
import { messageId } from "../wire/message-id.ts";
import { compressBlock, decompressBlock, maxCompressedLength } from "../wire/snappy.ts";
import type { GossipSettings, WireTopic } from "./calls.ts";
import { GOSSIP_THRESHOLDS, MESH_SIZE } from "./scoring.ts";

interface OutboundStream {
  readonly rawStream: Stream;
  push(rpc: Uint8Array): void;
  pushPrefixed(framedRpc: Parameters<Stream["send"]>[0]): void;
  close(): Promise<void>;
}

/** Only a stream of yamux has these. */
interface Windowed {
  readonly recvWindow: number;
  readonly recvWindowCapacity: number;
  sendWindowUpdate?(): void;
}

/** Members of the pinned library's class that its interface leaves out. */
export interface LibraryRouter extends GossipSub {
  readonly streamsOutbound: Map<PeerId, OutboundStream>;
  readonly streamsInbound: Map<PeerId, { readonly rawStream: Windowed }>;
  readonly peers: ReadonlyMap<PeerId, unknown>;
  readonly mesh: ReadonlyMap<string, ReadonlySet<PeerId>>;
  readonly fanout: Map<string, ReadonlySet<PeerId>>;
  /** By topic: until when a peer that was pruned, or that left, must not graft. */
  readonly backoff: ReadonlyMap<string, Map<PeerId, number>>;
  readonly seenCache: { readonly entries: Map<string, unknown> };
  readonly score: {
    readonly params: PeerScoreParams;
    readonly scoreCache: Map<PeerId, unknown>;
    readonly deliveryRecords: { readonly records: Map<string, unknown> };
    score(peer: PeerId): number;
    /** Called for a message that is signed or does not decompress. */
    rejectInvalidMessage(peer: PeerId, topic: string): void;
  };
  createOutboundStream(peer: Libp2pPeerId, connection: Connection): Promise<void>;
  onPeerDisconnected(peer: Libp2pPeerId): void;
  handlePeerReadStreamError(error: Error, peer: Libp2pPeerId): void;
  handleReceivedRpc(from: Libp2pPeerId, frame: RPC): Promise<void>;
  handleReceivedMessage(from: Libp2pPeerId, message: RPC.Message): Promise<void>;
  sendRpc(peer: PeerId, frame: RPC): boolean;
  emitGossip(peersByTopic: Map<string, Set<PeerId>>): void;
  sendSubscriptions(peer: PeerId, topics: string[], subscribe: boolean): void;
  reportMessageValidationResult(id: string, source: PeerId, result: TopicValidatorResult): void;
}

/** Eight slots of all mainnet's votes. An older message that comes again is caught by its validator. */
const MAX_SEEN_IDS = 2 ** 18;
/** These only serve to score the copies that arrive within seconds of a message. */
const MAX_DELIVERY_RECORDS = 2 ** 16;
/** Some clients drop a frame that names a few hundred topics. */
const MAX_SUBSCRIPTIONS_PER_FRAME = 100;

export function createLibraryRouter(
  components: GossipSubComponents,
  settings: GossipSettings,
  topicOf: (id: string) => WireTopic,
  upload: UploadBudget,
  onWithheld: (topic: string) => void,
): LibraryRouter {
  const own = new WeakSet<Uint8Array>();
  const maxFrameSize = Math.max(maxCompressedLength(settings.maxPayloadSize) + 1024, 2 ** 20);
  const router = gossipsub({
    globalSignaturePolicy: StrictNoSign,
    D: MESH_SIZE,
    Dlo: 6,
    Dhi: 12,
    Dlazy: 6,
    heartbeatInterval: 700,
    fanoutTTL: 60_000,
    mcacheLength: 6,
    mcacheGossip: 3,
    seenTTL: settings.seenTtlMs,
    asyncValidation: true,
    // Otherwise all of a frame's thousands of messages are unpacked before any is refused.
    awaitRpcMessageHandler: true,
    awaitRpcHandler: true,
    fallbackToFloodsub: false,
    floodPublish: false,
    tagMeshPeers: false,
    allowPublishToZeroTopicPeers: true,
    ignoreDuplicatePublishError: true,
    allowedTopics: settings.topics.map((topic) => topic.id),
    maxInboundDataLength: maxFrameSize,
    // The default of 3 seconds blames honest peers for a busy moment, theirs or ours.
    gossipsubIWantFollowupMs: 12_000,
    scoreParams: settings.scoring,
    scoreThresholds: {
      gossipThreshold: GOSSIP_THRESHOLDS.gossip,
      publishThreshold: GOSSIP_THRESHOLDS.publish,
      graylistThreshold: GOSSIP_THRESHOLDS.graylist,
      opportunisticGraftThreshold: 5,
      // Peer exchange would dial whoever a peer names.
      acceptPXThreshold: Number.POSITIVE_INFINITY,
    },
    msgIdFn: ({ topic, data }) => messageId(settings.validSnappyDomain, topicOf(topic), data),
    dataTransform: {
      inboundTransform: (topic, data) => decompressBlock(data, topicOf(topic).maxSize),
      outboundTransform(_topic, data) {
        const packed = compressBlock(data);
        own.add(packed);
        return packed;
      },
    },
  })(components) as LibraryRouter;
  replaceFraming(router, maxFrameSize, upload);
  rationUpload(router, upload, ({ topic, data }, isAsked) => {
    if (!isAsked && data !== undefined && own.has(data)) return true;
    const mayGo = upload.delayOf(topicOf(topic).isUrgent ? "block" : "vote") === 0;
    if (!mayGo) onWithheld(topic);
    return mayGo;
  });
  splitSubscriptions(router);
  spareWindowUpdates(router);
  router.addEventListener("gossipsub:heartbeat", () => trimCaches(router));
  return router;
}

/** The library's own framing drops whatever is above 4 MiB, and queues without limit for a peer that does not read. */
function replaceFraming({ streamsOutbound }: LibraryRouter, maxSize: number, upload: UploadBudget): void {
  const register = streamsOutbound.set.bind(streamsOutbound);
  streamsOutbound.set = (peer, stream) => {
    const { rawStream } = stream;
    const gathered = { frames: [] as Uint8Array[], bytes: 0 };
    // A batch of verdicts then costs each peer one encryption and one write.
    const flush = (): void => {
      const frames = gathered.frames.splice(0);
      gathered.bytes = 0;
      if (rawStream.writeStatus === "writable") rawStream.send(frames.length === 1 ? frames[0] : Buffer.concat(frames));
    };
    stream.pushPrefixed = (framedRpc) => {
      if (rawStream.writeStatus !== "writable") throw new Error("the stream has closed");
      if (rawStream.writeBufferLength + gathered.bytes > maxSize) throw new RangeError("the peer is not reading");
      upload.spend(framedRpc.length, gathered.bytes);
      gathered.bytes += framedRpc.length;
      if (gathered.frames.push(framedRpc.subarray()) === 1) queueMicrotask(flush);
    };
    stream.push = (rpc) => {
      if (rpc.length > maxSize) throw new RangeError("the message is too large");
      stream.pushPrefixed(Buffer.concat([encodeVarint(rpc.length), rpc]));
    };
    return register(peer, stream);
  };
}

/** The library would forward every message to its whole mesh, answer every IWANT and announce all that it has. */
function rationUpload(
  router: LibraryRouter,
  upload: UploadBudget,
  maySend: (message: RPC.Message, isAsked: boolean) => boolean,
): void {
  const send = router.sendRpc.bind(router);
  router.sendRpc = (peer, frame) => {
    const isReply = frame.control !== undefined;
    const messages = frame.messages.filter((message) => maySend(message, isReply));
    return (messages.length > 0 || frame.messages.length === 0 || isReply) && send(peer, { ...frame, messages });
  };
  const announce = router.emitGossip.bind(router);
  router.emitGossip = (peers) => {
    if (upload.delayOf("announcement") === 0) announce(peers);
  };
}

/** yamux answers every frame with a packet that renews the window. Once half is used is soon enough. */
function spareWindowUpdates({ streamsInbound }: LibraryRouter): void {
  const register = streamsInbound.set.bind(streamsInbound);
  streamsInbound.set = (peer, stream) => {
    const { rawStream } = stream;
    const renew = rawStream.sendWindowUpdate?.bind(rawStream);
    if (renew !== undefined) {
      rawStream.sendWindowUpdate = () => {
        if (rawStream.recvWindowCapacity <= rawStream.recvWindow / 2) renew();
      };
    }
    return register(peer, stream);
  };
}

function splitSubscriptions(router: LibraryRouter): void {
  const send = router.sendSubscriptions.bind(router);
  router.sendSubscriptions = (peer, topics, subscribe) => {
    for (let first = 0; first < topics.length; first += MAX_SUBSCRIPTIONS_PER_FRAME) {
      send(peer, topics.slice(first, first + MAX_SUBSCRIPTIONS_PER_FRAME), subscribe);
    }
  };
}

/** The library bounds these by time alone, or not at all. */
function trimCaches({ seenCache, score, peers }: LibraryRouter): void {
  keepNewest(seenCache.entries, MAX_SEEN_IDS);
  keepNewest(score.deliveryRecords.records, MAX_DELIVERY_RECORDS);
  for (const peer of score.scoreCache.keys()) {
    if (!peers.has(peer)) score.scoreCache.delete(peer);
  }
}

function keepNewest(entries: Map<string, unknown>, count: number): void {
  for (const key of entries.keys()) {
    if (entries.size <= count) return;
    entries.delete(key);
  }
}
