import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { ENR } from "@chainsafe/enr";
import { computeForkDigest, encodeSignedBlock, ManualClock } from "@cresset/spec";
import { multiaddr } from "@multiformats/multiaddr";
import { describe, expect, it } from "vitest";
import { PeerFile } from "../src/peers/peer-file.ts";
import { peerOptionsOf } from "../src/peers/peer-options.ts";
import { Pacing } from "../src/reqresp/pacing.ts";
import { Gate } from "../src/thread/gate.ts";
import { ByteReader } from "../src/wire/byte-reader.ts";
import { encodeChunk, encodeErrorChunk, encodeRequest, readChunk } from "../src/wire/chunks.ts";
import { recordingLogger, temporaryFolder } from "./discovery-nodes.ts";
import { blockAt, GENESIS_ROOT, spec, startBarePeer, startNode, until } from "./peers.ts";

const protocol = (name: string) => `/eth2/beacon_chain/req/${name}/ssz_snappy`;
const digest = computeForkDigest(spec, GENESIS_ROOT, 11);
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === "::1"));
const DISCOVERING = { disableDiscovery: false, enablePrivateDiscovery: true };

function storing() {
  const folder = temporaryFolder();
  return { folder, keyFile: join(folder, "key") };
}

const answering = (bytes: Uint8Array) => async (stream) => {
  stream.send(bytes);
  await stream.close();
};

describe("finding peers", () => {
  it("dials what discovery finds, over QUIC if it can, and after a restart dials what it remembers", async () => {
    const [first, plain] = await Promise.all([
      startNode(DISCOVERING),
      startNode({ ...DISCOVERING, disableQuic: true, targetPeers: 0 }),
    ]);
    const bootNodes = [first, plain].map(({ p2p }) => p2p.identity().enr);
    const stored = storing();
    const node = await startNode({ ...DISCOVERING, ...stored, bootNodes });
    await until(() => node.p2p.peers().find(({ peer, enr, metadata }) => peer === first.id && enr && metadata));
    expect(node.p2p.peers().filter(({ peer }) => peer === first.id)).toMatchObject([
      { address: expect.stringContaining("quic-v1"), enr: bootNodes[0], metadata: first.p2p.identity().metadata },
    ]);
    // It wants no peers, so it is reached over TCP and says goodbye.
    await until(() => node.p2p.knownPeers().find(({ peer, state }) => peer === plain.id && state === "disconnected"));
    await until(() => node.logged('"meaning":"tooManyPeers"'));

    const before = node.p2p.identity();
    node.p2p.gossip.addSyncDuties([{ subnet: 2, untilEpoch: 14 }]);
    const { enr, metadata } = node.p2p.identity();
    expect(metadata.seqNumber).toBe(before.metadata.seqNumber + 1n);
    expect([metadata.syncnets.getTrueBitIndexes(), [...ENR.decodeTxt(enr).kvs.get("syncnets")]]).toEqual([[2], [4]]);

    await node.p2p.close();
    // A new identity, so that the other cannot be the one that dials.
    const again = await startNode({ ...DISCOVERING, folder: stored.folder });
    await until(() => again.statuses.has(first.id));
    expect(again.p2p.identity().metadata.seqNumber).toBe(metadata.seqNumber + 1n);
  });

  it.runIf(hasIpv6)("serves both families at once, over both transports, within its lists", async () => {
    const server = await startNode({ listenAddresses: ["127.0.0.1", "::1"], denyList: ["127.0.0.0/8"] });
    const [tcp4, , tcp6, quic6] = server.p2p.identity().addresses;
    const clients = await Promise.all(
      [tcp6, quic6].map((address) => startNode({ listenAddresses: ["::1"], staticPeers: [address] })),
    );
    await until(() => clients.every(({ id }) => server.statuses.has(id)));
    expect(clients.map(({ p2p }) => p2p.peers()[0].address)).toEqual(
      [tcp6, quic6].map((each) => each.split("/p2p")[0]),
    );
    const bare = await startBarePeer();
    await expect(bare.dial(multiaddr(tcp4))).rejects.toThrow();
    expect(await bare.dial(multiaddr(tcp6))).toMatchObject({ status: "open" });
  });
});

describe("a ban", () => {
  it("says why, holds across a restart, ends in time, and spares a trusted peer", async () => {
    const [rogue, friend] = [await startBarePeer(), await startBarePeer()];
    const goodbyes = [];
    await rogue.handle(protocol("goodbye/1"), async (stream) => {
      for await (const piece of stream) goodbyes.push(piece.subarray().at(-8));
      await stream.close();
    });
    const clock = new ManualClock(1_800_000_000_000);
    const options = { ...storing(), clock, trustedPeers: [`${friend.peerId}`] };
    const first = await startNode(options);
    for (const peer of [rogue, friend]) await peer.dial(multiaddr(first.tcp));
    await until(() => first.p2p.peers().length === 2);
    for (const { peerId } of [rogue, friend]) first.p2p.reportFault(`${peerId}`, "test", "fatal");
    await until(() => rogue.getConnections().length === 0);
    expect(goodbyes).toEqual([251]);
    expect(first.p2p.peers()).toMatchObject([{ peer: `${friend.peerId}` }]);
    const metrics = await first.registry.metrics();
    expect(metrics).toContain('cresset_peers_banned{kind="peer"} 1');
    expect(metrics).toContain('cresset_peer_score{scorer="bad_responses",statistic="min"} -20');
    await first.p2p.close();

    const second = await startNode(options);
    const isAnswered = async () => {
      const stream = await rogue.dialProtocol(multiaddr(second.tcp), protocol("metadata/3"));
      return readChunk(new ByteReader(stream), { min: 0, max: 100, hasContext: false });
    };
    await expect(isAnswered()).rejects.toThrow();
    expect(second.p2p.knownPeers()).toEqual([]);
    clock.set(clock.now() + 5 * 60_000);
    await until(() => isAnswered().catch(() => false));
  });
});

describe("an honest peer of an older make", () => {
  it("is not marked down for lacking protocols, refusing or delaying us, and is only delayed when it asks too fast", async () => {
    const peer = await startBarePeer();
    const id = `${peer.peerId}`;
    await peer.handle(
      protocol("status/1"),
      answering(encodeChunk({ bytes: Buffer.concat([digest, new Uint8Array(80)]) })),
    );
    await peer.handle(protocol("metadata/1"), answering(encodeChunk({ bytes: new Uint8Array(16).fill(1) })));
    await peer.handle(protocol("ping/1"), answering(encodeErrorChunk({ code: 139, message: "rate limited" })));
    await peer.handle(protocol("beacon_blocks_by_root/2"), answering(Buffer.from("\u0002not in snappy frames")));
    const chunk = encodeChunk({ context: digest, bytes: encodeSignedBlock(spec, blockAt(88)) });
    await peer.handle(protocol("beacon_blocks_by_range/2"), (stream) => stream.send(chunk));
    const deadlines = { chunkMs: 3000, totalMs: 3000 };
    const { p2p, logged } = await startNode({ staticPeers: [`${peer.getMultiaddrs()[0]}`], deadlines });
    await until(() => p2p.peers()[0]?.metadata);
    expect(p2p.peers()[0].metadata.attnets.getTrueBitIndexes()).toHaveLength(8);

    // The last of these waits for longer than a request may take.
    const pings = Array.from({ length: 24 }, async () => {
      const stream = await peer.getConnections()[0].newStream(protocol("ping/1"));
      await answering(encodeRequest(new Uint8Array(8)))(stream);
      return readChunk(new ByteReader(stream), { min: 8, max: 8, hasContext: false });
    });
    const answers = await Promise.all([
      p2p.request(id, "ping", 0n),
      p2p.request(id, "blocksByRoot", [GENESIS_ROOT]),
      p2p.request(id, "blocksByHead", { beaconRoot: GENESIS_ROOT, count: 1n }),
      p2p.request(id, "blocksByRange", { startSlot: 88n, count: 2n, step: 1n }),
    ]);
    expect(answers.map(({ failure }) => failure)).toEqual(["refused", "refused", "unsupported", "timeout"]);
    expect(await Promise.all(pings)).toEqual(Array(24).fill({ bytes: new Uint8Array(8) }));
    expect([logged("at fault"), p2p.scoreOf(id)]).toEqual([false, 0.5]);
  });
});

describe("a peer that refuses us for our rate", () => {
  it("is asked for two blocks a second for an hour", () => {
    const pacing = new Pacing();
    pacing.onFailure("A", { failure: "refused", detail: "code 2: oops" }, 0);
    expect(pacing.reserve("A", 32, 0)).toBe(0);
    pacing.onFailure("A", { failure: "refused", detail: "code 1: rate limited" }, 0);
    expect([32, 32, 128, 1].map((chunks) => pacing.reserve("A", chunks, 0))).toEqual([
      16_000,
      32_000,
      undefined,
      32_500,
    ]);
    expect([pacing.reserve("B", 32, 0), pacing.reserve("A", 128, 3_600_000)]).toEqual([0, 3_600_000]);
  });

  it("does not hold up closing", async () => {
    const peer = await startBarePeer();
    await peer.handle(protocol("beacon_blocks_by_root/2"), answering(encodeErrorChunk({ code: 139, message: "" })));
    const { p2p } = await startNode({
      clock: new ManualClock(1_800_000_000_000),
      staticPeers: [`${peer.getMultiaddrs()[0]}`],
    });
    await until(() => p2p.peers().length);
    const ask = () => p2p.request(`${peer.peerId}`, "blocksByRoot", [GENESIS_ROOT]);
    expect(await ask()).toMatchObject({ failure: "refused" });
    const waiting = ask();
    await p2p.request(`${peer.peerId}`, "ping", 0n);
    await p2p.close();
    expect(await waiting).toMatchObject({ failure: "disconnected" });
  });
});

describe("the stored peers", () => {
  const stored = {
    metadataSequence: 3,
    bans: [{ peer: "B", until: 5, count: 1, group: "2001:db8:0:0" }],
    peers: [{ peer: "A", addresses: ["/ip6/::1/udp/1/quic-v1", "/ip4/127.0.0.1/tcp/1"], enr: "enr:-a_b", goodAt: 7 }],
  };
  const whole = JSON.stringify({ version: 1, ...stored });

  it("are read from version 1, and written in it", async () => {
    const path = join(temporaryFolder(), "peers.json");
    writeFileSync(path, `\ufeff${whole}\r\n`);
    const file = new PeerFile(path, recordingLogger().logger);
    expect(file.load()).toEqual(stored);
    await file.save(stored);
    expect(readFileSync(path, "utf8")).toBe(`${whole}\n`);
  });

  it.each([
    "",
    "null",
    whole.slice(0, 90),
    whole.replace('"version":1', '"version":2'),
    whole.replace("ip6/::1", "dns/a"),
  ])("are set aside when damaged: %#", (text) => {
    const path = join(temporaryFolder(), "peers.json");
    writeFileSync(path, text);
    const { logger, lines } = recordingLogger();
    expect(new PeerFile(path, logger).load()).toEqual({ bans: [], peers: [] });
    expect([existsSync(path), readFileSync(`${path}.damaged`, "utf8")]).toEqual([false, text]);
    expect(lines).toMatchObject([{ level: 40, path }]);
  });
});

describe("the rules on addresses", () => {
  it("hold for a host name's addresses, and for IPv4 written as IPv6", async () => {
    const gate = new Gate({ allowList: ["127.0.0.0/8"], denyList: ["127.0.0.2"] });
    const dial = (address: string) => gate.dial(address, async (each) => each);
    expect(await dial("/dns/localhost/tcp/1")).toBe("/ip4/127.0.0.1/tcp/1");
    for (const host of ["ip4/127.0.0.2", "ip6/::ffff:7f00:2", "ip6/::1"]) {
      await expect(dial(`/${host}/tcp/1`)).rejects.toThrow(/rule out/);
    }
  });

  it("leave one address four unfinished handshakes, and a banned address none but its trusted peers", () => {
    const gate = new Gate({});
    const { denyInboundConnection, denyInboundEncryptedConnection } = gate.gater;
    const connections = Array.from({ length: 5 }, () => ({ remoteAddr: "/ip4/192.0.2.1/tcp/1", status: "open" }));
    expect(connections.map((each) => denyInboundConnection(each))).toEqual([false, false, false, false, true]);
    connections[0].status = "aborted";
    expect(denyInboundConnection(connections[4])).toBe(false);
    gate.refuse({ peers: [], groups: ["192.0.2.1"], exempt: ["T"] });
    expect(["A", "T"].map((peer) => denyInboundEncryptedConnection(peer, connections[1]))).toEqual([true, false]);
  });

  it.each([
    [{ trustedPeers: ["nobody"] }, /--trusted-peers: "nobody" is neither/],
    [{ trustedPeers: ["/ip4/127.0.0.1/tcp/1"] }, /must end in \/p2p\/ID/],
    [{ staticPeers: ["/ip4/127.0.0.1/tcp/1"], denyList: ["127.0.0.0/8"] }, /lists rule it out/],
  ])("refuse %j", (options, message) => {
    expect(() => peerOptionsOf(options)).toThrow(message);
  });
});
