// A hundred libp2p identities that speak just enough gossipsub to join the node's meshes and deliver prepared frames.
import { setTimeout as sleep } from "node:timers/promises";
import { quic } from "@chainsafe/libp2p-quic";
import { generateKeyPair } from "@libp2p/crypto/keys";
import { RPC } from "@libp2p/gossipsub/message";
import type { Connection, Libp2p, Stream } from "@libp2p/interface";
import { noise } from "@libp2p/noise";
import { tcp } from "@libp2p/tcp";
import { yamux } from "@libp2p/yamux";
import { multiaddr } from "@multiformats/multiaddr";
import { createLibp2p } from "libp2p";
import { ForkDigests } from "../../packages/p2p/src/fork-digests.ts";
import { allTopics, type Topic } from "../../packages/p2p/src/gossip/topics.ts";
import { type Protocols, protocolTable } from "../../packages/p2p/src/reqresp/protocols.ts";
import "../../packages/p2p/src/thread/with-resolvers.ts";
import type { Spec } from "@cresset/spec";
import { ByteReader } from "../../packages/p2p/src/wire/byte-reader.ts";
import { encodeChunk, encodeRequest, readChunk, readRequest } from "../../packages/p2p/src/wire/chunks.ts";
import type { Plan } from "./plan.ts";
import { frameOf } from "./traffic.ts";

const PEERS = 100;
/** Each peer is on one subnet in this many, which leaves a dozen peers to each. */
const SUBNET_STRIDE = 8;
/** libp2p takes five connections a second from one address. */
const DIAL_PAUSE_MS = 220;
const GOSSIP_PROTOCOL = "/meshsub/1.2.0";
const ANY_SIZE = { min: 0, max: 2 ** 24 };

export interface Peer {
  readonly host: Libp2p;
  readonly connection: Connection;
  readonly gossip: Stream;
}

/** Calls back with each length-prefixed frame. */
async function readFrames(stream: Stream, onFrame: (frame: Uint8Array) => void): Promise<void> {
  let rest: Uint8Array = new Uint8Array(0);
  for await (const piece of stream) {
    rest = rest.length === 0 ? piece.subarray() : Buffer.concat([rest, piece.subarray()]);
    for (;;) {
      const prefix = rest.subarray(0, 5).findIndex((byte) => byte < 0x80) + 1;
      const end = prefix + rest.subarray(0, prefix).reduceRight((length, byte) => length * 128 + (byte & 0x7f), 0);
      if (prefix === 0 || end > rest.length) break;
      onFrame(rest.subarray(prefix, end));
      rest = rest.subarray(end);
    }
  }
}

export class Swarm {
  readonly peers: Peer[] = [];
  /** What the node has sent, without the transports' own bytes. */
  readonly received = { gossipBytes: 0, answerBytes: 0, messages: 0 };
  private readonly meshes = new Map<string, Set<Libp2p>>();
  private readonly topics: Map<string, Topic>;
  private readonly protocols: Protocols;

  constructor(
    spec: Spec,
    { genesisValidatorsRoot, firstSlot }: Plan,
    private readonly onMessage: (topic: Topic, packed: Uint8Array) => void,
  ) {
    const digests = new ForkDigests(spec, genesisValidatorsRoot);
    const current = allTopics(digests).filter(({ period }) => period === digests.atSlot(firstSlot));
    this.topics = new Map(current.map((topic) => [topic.id, topic]));
    this.protocols = protocolTable(spec);
  }

  /** The peers take turns among `addresses`, which are the node's transports. */
  async connect(addresses: readonly string[]): Promise<void> {
    for (let index = 0; index < PEERS; index++) {
      const [peer] = await Promise.all([
        this.join(index, addresses[(index >> 3) % addresses.length]),
        sleep(DIAL_PAUSE_MS),
      ]);
      this.peers.push(peer);
    }
  }

  /** Those that the node has grafted. */
  meshOf(topic: string): Peer[] {
    return this.peers.filter(({ host }) => this.meshes.get(topic)?.has(host));
  }

  /** Gives the number of chunks, or nothing if the node refused or failed. */
  async ask(
    peer: Peer,
    name: "blocksByRange" | "columnsByRange",
    range: { startSlot: bigint; count: bigint; step: bigint; columns: bigint[] },
  ): Promise<number | undefined> {
    const { id, request } = this.protocols[name];
    try {
      const stream = await peer.connection.newStream(id);
      stream.send(encodeRequest(request?.serialize(range) ?? new Uint8Array(0)));
      await stream.close();
      const counted = async function* (received: Swarm["received"]): AsyncGenerator<Uint8Array> {
        for await (const piece of stream) {
          received.answerBytes += piece.length;
          yield piece.subarray();
        }
      };
      const reader = new ByteReader(counted(this.received));
      for (let chunks = 0; ; chunks++) {
        const chunk = await readChunk(reader, { ...ANY_SIZE, hasContext: true });
        if (chunk === undefined || "code" in chunk) return chunk === undefined ? chunks : undefined;
      }
    } catch {
      return undefined;
    }
  }

  private async join(index: number, address: string): Promise<Peer> {
    const host = await createLibp2p({
      privateKey: await generateKeyPair("secp256k1"),
      transports: address.includes("/quic") ? [quic()] : [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionMonitor: { enabled: false },
    });
    await this.answerHandshakes(host, index);
    await host.handle(GOSSIP_PROTOCOL, (stream) =>
      readFrames(stream, (frame) => this.take(host, frame)).catch(() => {}),
    );
    const connection = await host.dial(multiaddr(address));
    const gossip = await connection.newStream(GOSSIP_PROTOCOL);
    const joined = [...this.topics.values()].filter(({ subnet = index }) => (subnet - index) % SUBNET_STRIDE === 0);
    gossip.send(frameOf({ subscriptions: joined.map(({ id }) => ({ subscribe: true, topic: id })) }));
    return { host, connection, gossip };
  }

  /** Each peer has whatever status the node has. */
  private async answerHandshakes(host: Libp2p, index: number): Promise<void> {
    const { statusV2, ping, metadataV3 } = this.protocols;
    const answer = (stream: Stream, bytes: Uint8Array): Promise<void> => {
      stream.send(encodeChunk({ bytes }));
      return stream.close();
    };
    const subnets = new Uint8Array(8).fill(1 << (index % SUBNET_STRIDE));
    const metadata = Uint8Array.of(...new Uint8Array(8), ...subnets, subnets[0] & 0x0f, 4, ...new Uint8Array(7));
    await host.handle(statusV2.id, async (stream) =>
      answer(stream, await readRequest(new ByteReader(stream), ANY_SIZE)),
    );
    await host.handle(ping.id, (stream) => answer(stream, new Uint8Array(8)));
    await host.handle(metadataV3.id, (stream) => answer(stream, metadata));
  }

  private take(host: Libp2p, frame: Uint8Array): void {
    const { messages, control, subscriptions } = RPC.decode(frame);
    this.received.gossipBytes += frame.length;
    this.received.messages += messages.length;
    for (const { topicID = "" } of control?.graft ?? [])
      this.meshes.set(topicID, (this.meshes.get(topicID) ?? new Set()).add(host));
    for (const { topicID = "" } of control?.prune ?? []) this.meshes.get(topicID)?.delete(host);
    for (const { subscribe, topic = "" } of subscriptions) if (!subscribe) this.meshes.get(topic)?.delete(host);
    for (const { topic, data } of messages) {
      const known = this.topics.get(topic);
      if (known !== undefined && data !== undefined) this.onMessage(known, data);
    }
  }
}
