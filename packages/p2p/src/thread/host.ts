import { isIPv6 } from "node:net";
import { quic } from "@chainsafe/libp2p-quic";
import { privateKeyFromRaw } from "@libp2p/crypto/keys";
import type { GossipSubComponents } from "@libp2p/gossipsub";
import { identify } from "@libp2p/identify";
import type { Connection, Libp2p } from "@libp2p/interface";
import { mplex } from "@libp2p/mplex";
import { noise } from "@libp2p/noise";
import { peerIdFromString } from "@libp2p/peer-id";
import { tcp } from "@libp2p/tcp";
import { yamux } from "@libp2p/yamux";
import { type Multiaddr, multiaddr } from "@multiformats/multiaddr";
import { createLibp2p } from "libp2p";
import { location } from "../peers/addresses.ts";
import type {
  Deadlines,
  Listener,
  NetworkCalls,
  PeerId,
  ThreadSettings,
  ToMain,
  WireRequest,
} from "../thread-calls.ts";
import { printable } from "../wire/chunks.ts";
import { Answerer } from "./answer.ts";
import { ask } from "./ask.ts";
import { Gate } from "./gate.ts";
import { GossipRouter } from "./gossip-router.ts";
import { guardStreams, MAX_INBOUND_STREAMS } from "./stream-guard.ts";
import { UploadBudget } from "./upload-budget.ts";

/** Two nodes may dial each other at once, over two transports. */
const MAX_CONNECTIONS_PER_PEER = 4;
/** mplex drops a peer that opens more streams than this in a second. Its default of 5 is below one handshake. */
const MAX_MPLEX_STREAMS_PER_SECOND = 1024;
/** libp2p's services still read a peer's record just after it has gone. */
const FORGET_PEER_AFTER_MS = 10_000;
/** Naming the protocol, and the snappy frames. */
const REQUEST_OVERHEAD_BYTES = 100;
const PARTING_DEADLINES: Deadlines = { chunkMs: 1000, totalMs: 1000 };

interface Transports {
  listen(addresses: Multiaddr[]): Promise<void>;
  getAddrs(): Multiaddr[];
}

export type Host = Omit<NetworkCalls, "start">;

/** Starts libp2p, with no listener yet. It dials only when the main thread says so. */
export async function startHost(settings: ThreadSettings, main: ToMain): Promise<Host> {
  const gate = new Gate(settings.lists);
  const upload = new UploadBudget(settings.maxUpload);
  const parts: { gossip?: GossipRouter; transports?: Transports } = {};
  const node = await createLibp2p({
    privateKey: privateKeyFromRaw(settings.secretKey),
    nodeInfo: { userAgent: settings.agent },
    transports: settings.quic ? [tcp(), quic()] : [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux(), mplex({ disconnectThreshold: MAX_MPLEX_STREAMS_PER_SECOND })],
    // Peers are pinged with the consensus protocol's own ping.
    connectionMonitor: { enabled: false },
    connectionManager: { maxConnections: settings.maxConnections, maxIncomingPendingConnections: 32 },
    connectionGater: gate.gater,
    services: {
      identify: identify(),
      gossip: (components: GossipSubComponents & { transportManager: Transports }) => {
        parts.transports = components.transportManager;
        parts.gossip = new GossipRouter(components, settings.gossip, main, upload);
        return parts.gossip.service;
      },
    },
  });
  const { gossip, transports } = parts;
  if (gossip === undefined || transports === undefined) throw new Error("libp2p did not make its services");

  const answerer = new Answerer(main, settings.deadlines, upload);
  const connections = trackConnections(node, main, gossip, answerer);
  for (const protocol of settings.protocols) {
    await node.handle(protocol.id, (stream, { remotePeer }) => answerer.answer(stream, `${remotePeer}`, protocol), {
      maxInboundStreams: MAX_INBOUND_STREAMS,
    });
  }

  const request = async (
    asked: WireRequest & { maxChunks: number },
    deadlines: Deadlines,
  ): ReturnType<Host["request"]> => {
    const protocol = settings.protocols.find(({ id }) => id === asked.protocol);
    if (protocol === undefined) return { failure: "unsupported", detail: "this network has no such protocol" };
    // The newest, since an older one may lead to a process that has been restarted.
    const connection = connections.get(asked.peer)?.at(-1);
    if (connection === undefined) return { failure: "disconnected", detail: "the peer is not connected" };
    upload.spend(REQUEST_OVERHEAD_BYTES + (asked.body?.length ?? 0));
    return ask(connection, protocol, asked, deadlines);
  };

  return {
    listen: (listener) => listen(transports, listener),
    dial: (address) => gate.dial(address, (each) => dial(node, connections, each)),
    refuse: (refusals) => gate.refuse(refusals),
    async hangUp({ peer, lastRequest }) {
      if (lastRequest !== undefined) await request({ ...lastRequest, peer, maxChunks: 1 }, PARTING_DEADLINES);
      await Promise.allSettled((connections.get(peer) ?? []).map((connection) => connection.close()));
      // One that opened meanwhile would stay, unknown to the main thread.
      for (const connection of connections.get(peer) ?? []) connection.abort(new Error("the peer was dropped"));
    },
    request: (asked) => request(asked, settings.deadlines),
    ...gossip.calls,
    stop: async () => node.stop(),
  };
}

async function dial(node: Libp2p, connections: ReadonlyMap<PeerId, unknown>, address: string): Promise<PeerId> {
  try {
    return (await node.dial(multiaddr(address))).remotePeer.toString();
  } catch (error) {
    // libp2p keeps a note of every peer that it could not reach.
    const peer = address.split("/p2p/").at(1);
    if (peer !== undefined && !connections.has(peer)) await node.peerStore.delete(peerIdFromString(peer));
    throw error;
  }
}

/** Keeps each peer's open connections, oldest first, and tells the main thread when a peer comes and goes. */
function trackConnections(
  node: Libp2p,
  main: ToMain,
  gossip: GossipRouter,
  answerer: Answerer,
): ReadonlyMap<PeerId, readonly Connection[]> {
  const connections = new Map<PeerId, Connection[]>();
  node.addEventListener("connection:open", ({ detail: connection }) => {
    if (connection.status !== "open") return;
    const peer = connection.remotePeer.toString();
    const open = [...(connections.get(peer) ?? []), connection];
    connections.set(peer, open);
    guardStreams(connection, (rule) => main.notify("fault", { peer, rule }));
    if (open.length > MAX_CONNECTIONS_PER_PEER) open[0].abort(new Error("too many connections to one peer"));
    if (open.length > 1) return gossip.moveTo(connection);
    main.notify("connected", { peer, address: location(`${connection.remoteAddr}`), direction: connection.direction });
  });
  node.addEventListener("connection:close", ({ detail: closed }) => {
    const peer = closed.remotePeer.toString();
    const before = connections.get(peer) ?? [];
    const open = before.filter((connection) => connection.id !== closed.id);
    if (open.length > 0) {
      connections.set(peer, open);
      if (before.at(-1)?.id === closed.id) gossip.moveTo(open[open.length - 1]);
      return;
    }
    gossip.forget(closed.remotePeer);
    if (connections.delete(peer)) main.notify("disconnected", peer);
    setTimeout(() => {
      if (connections.has(peer)) return;
      answerer.forget(peer);
      node.peerStore.delete(closed.remotePeer).catch(() => {});
    }, FORGET_PEER_AFTER_MS);
  });
  node.addEventListener("peer:identify", ({ detail }) => {
    main.notify("identified", { peer: detail.peerId.toString(), agent: printable(detail.agentVersion ?? "") });
  });
  return connections;
}

async function listen(
  transports: Transports,
  { transport, host, port }: Listener,
): Promise<{ port: number; addresses: string[] }> {
  const suffix = transport === "tcp" ? `tcp/${port}` : `udp/${port}/quic-v1`;
  const before = new Set(transports.getAddrs().map(String));
  await transports.listen([multiaddr(`/${isIPv6(host) ? "ip6" : "ip4"}/${host}/${suffix}`)]);
  const added = transports.getAddrs().filter((address) => !before.has(address.toString()));
  return { port: Number(added[0]?.getComponents()[1].value ?? port), addresses: added.map(String) };
}
