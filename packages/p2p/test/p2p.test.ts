import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { chmodSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ENR } from "@chainsafe/enr";
import { toHex } from "@cresset/crypto";
import { accept, computeForkDigest, encodeSignedBlock, ignore, ManualClock, reject } from "@cresset/spec";
import { gossipsub, StrictNoSign } from "@libp2p/gossipsub";
import { identify } from "@libp2p/identify";
import { multiaddr } from "@multiformats/multiaddr";
import { encode as encodeVarint } from "uint8-varint";
import { describe, expect, it, onTestFinished } from "vitest";
import { ResponseError } from "../src/index.ts";
import { planListeners } from "../src/listeners.ts";
import { loadNodeKey } from "../src/node-key.ts";
import { parseStaticPeer } from "../src/peers/static-address.ts";
import { ByteReader } from "../src/wire/byte-reader.ts";
import { encodeChunk, encodeRequest, readChunk } from "../src/wire/chunks.ts";
import { blockAt, envelopeAt, GENESIS_ROOT, spec, startBarePeer, startNode, until } from "./peers.ts";

const BY_RANGE = "/eth2/beacon_chain/req/beacon_blocks_by_range/2/ssz_snappy";
const range = (startSlot: number, count: number, step = 1) => ({
  startSlot: BigInt(startSlot),
  count: BigInt(count),
  step: BigInt(step),
});
const digestAt = (epoch: number) => computeForkDigest(spec, GENESIS_ROOT, epoch);
const chunkAt = (slot: number) => ({ slot, bytes: encodeSignedBlock(spec, blockAt(slot)) });
const withoutId = (address: string) => address.replace(/\/p2p\/.*/, "");
const portOf = (address: string) => Number(address.split("/")[4]);

function keyFile() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-p2p-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "p2p", "key");
}

/** Publishes fresh blocks until one is sent, since subscriptions take a moment to arrive. */
async function awaitSubscriber({ p2p }) {
  let proposerIndex = 0n;
  await until(() => {
    const block = blockAt(87);
    block.message.proposerIndex = proposerIndex++;
    return p2p.publish("beacon_block", block);
  });
}

describe.each(["tcp", "quic"] as const)("two nodes over %s", (transport) => {
  it("shake hands, serve blocks across a fork, and carry 10 MiB by request and by gossip", async () => {
    const large = envelopeAt(88);
    const type = spec.types.gloas.SignedExecutionPayloadEnvelope;
    large.message.payload.blockAccessList = randomBytes(spec.config.MAX_PAYLOAD_SIZE - type.serialize(large).length);
    const received = [];
    const server = await startNode({
      responders: {
        *blocksByRange({ startSlot }) {
          for (let slot = Number(startSlot); ; slot++) yield chunkAt(slot);
        },
        blocksByRoot() {
          throw new ResponseError("resourceUnavailable", "pruned");
        },
        envelopesByRoot: (roots) => roots.map(() => ({ slot: 88, bytes: type.serialize(large) })),
        envelopesByRange() {
          throw new Error("a secret path");
        },
      },
      validators: { execution_payload: async (envelope) => accept(received.push(envelope)) },
    });
    const client = await startNode({ staticPeers: [withoutId(server[transport])] });
    await until(() => client.statuses.has(server.id) && server.p2p.peers()[0]?.agent && server.statuses.has(client.id));
    expect(client.statuses.get(server.id)).toMatchObject({ forkDigest: digestAt(11), earliestAvailableSlot: 0n });
    expect(server.p2p.peers()).toMatchObject([{ peer: client.id, direction: "inbound", agent: "test" }]);
    expect(await server.registry.getSingleMetricAsString("libp2p_peers")).toMatch(/libp2p_peers 1$/);

    const ask = (name, request) => client.p2p.request(server.id, name, request);
    expect(await ask("blocksByRange", range(78, 4))).toEqual({ values: [78, 79, 80, 81].map((slot) => blockAt(slot)) });
    expect((await ask("blocksByRange", range(0, 1024))).values).toHaveLength(128);
    expect(await ask("blocksByRange", range(0, 1025))).toEqual({
      failure: "refused",
      detail: "code 1: ask for 1 to 1024 slots",
    });
    expect((await ask("blocksByRange", range(0, 9, 2))).values).toHaveLength(1);
    expect(await ask("blocksByRoot", [GENESIS_ROOT])).toEqual({ failure: "unavailable", detail: "code 3: pruned" });
    expect(await ask("envelopesByRange", range(0, 1))).toEqual({
      failure: "refused",
      detail: "code 2: internal error",
    });
    expect(await ask("ping", 5n)).toEqual({ values: [0n] });
    expect(await ask("metadataV3", undefined)).toMatchObject({ values: [{ custodyGroupCount: 4n }] });
    const many = await Promise.all(Array.from({ length: 20 }, () => ask("blocksByRange", range(0, 1))));
    expect(many.map((answer) => answer.failure ?? "ok")).toEqual([...Array(18).fill("ok"), "busy", "busy"]);

    const isLarge = (envelope) => Buffer.compare(type.serialize(envelope), type.serialize(large)) === 0;
    expect((await ask("envelopesByRoot", [GENESIS_ROOT, GENESIS_ROOT])).values.map(isLarge)).toEqual([true, true]);
    await awaitSubscriber(client);
    expect(await client.p2p.publish("execution_payload", large)).toBe(1);
    await until(() => received.length);
    expect(received.map(isLarge)).toEqual([true]);
    large.message.payload.extraData = Uint8Array.of(1);
    await expect(client.p2p.publish("execution_payload", large)).rejects.toThrow(/exceed gossip's limit/);

    await client.p2p.close();
    await until(() => server.p2p.peers().length === 0 && server.statuses.size === 0);
    expect(server.logged("said goodbye")).toBe(true);
  });
});

describe("connections", () => {
  it("redials a static peer that restarts with its stored key", async () => {
    const options = { keyFile: keyFile(), disableQuic: true };
    const first = await startNode(options);
    const client = await startNode({ staticPeers: [first.tcp.replace("ip4/127.0.0.1", "dns4/localhost")] });
    await until(() => client.statuses.has(first.id));
    await first.p2p.close();
    await until(() => client.logged("Cannot reach a static peer"));
    const second = await startNode({ ...options, port: portOf(first.tcp) });
    expect(second.id).toBe(first.id);
    await until(() => client.statuses.has(first.id));
    await awaitSubscriber(client);
  });

  it("gossips with a peer that comes back while its old QUIC connection lingers, and after that has gone", async () => {
    const heard = { server: 0, client: 0 };
    const counting = (name) => ({ beacon_block: async () => accept(heard[name]++) });
    const server = await startNode({ validators: counting("server") });
    const options = { keyFile: keyFile(), staticPeers: [server.quic] };
    const old = await startNode(options);
    await awaitSubscriber(old);
    const client = await startNode({ ...options, validators: counting("client") });
    const exchange = async () => {
      Object.assign(heard, { server: 0, client: 0 });
      await until(async () => {
        for (const { p2p } of [server, client])
          await p2p.publish("beacon_block", { ...blockAt(87), signature: randomBytes(96) });
        return heard.server > 5 && heard.client > 5;
      });
    };
    await exchange();
    // Without a goodbye, as when a process is killed.
    await old.p2p.bridge.call("stop", undefined);
    await exchange();
  });

  it("gossips when two nodes dial each other, over both transports", async () => {
    const heard = new Set();
    const noting = (name) => ({ beacon_block: async () => accept(heard.add(name)) });
    const options = { keyFile: keyFile() };
    const placeholder = await startNode(options);
    await placeholder.p2p.close();
    const first = await startNode({ staticPeers: [placeholder.tcp], validators: noting("first") });
    const second = await startNode({
      ...options,
      port: portOf(placeholder.tcp),
      quicPort: 0,
      staticPeers: [first.tcp, first.quic].map(withoutId),
      validators: noting("second"),
    });
    await until(async () => {
      for (const { p2p } of [first, second])
        await p2p.publish("beacon_block", { ...blockAt(87), signature: randomBytes(96) });
      return heard.size === 2;
    });
    expect([first.p2p.peers().length, second.p2p.peers().length]).toEqual([1, 1]);
  });

  it("leaves a peer of another network, and turns away one beyond the limit", async () => {
    const server = await startNode({ targetPeers: 1 });
    const stranger = await startNode({ staticPeers: [server.tcp], genesisValidatorsRoot: new Uint8Array(32) });
    await until(() => server.logged("another network") || stranger.logged("another network"));
    await stranger.p2p.close();
    expect([server.statuses.size, stranger.statuses.size]).toEqual([0, 0]);
    const first = await startNode({ staticPeers: [server.tcp] });
    await until(() => server.statuses.has(first.id));
    const second = await startNode({ staticPeers: [server.tcp] });
    await until(() => second.logged('"reason":"129"'));
    expect(server.p2p.peers().map(({ peer }) => peer)).toEqual([first.id]);
  });

  it("cuts off a flood of new streams within the read that brings it", async () => {
    const [node, peer] = [await startNode(), await startBarePeer()];
    const connection = await peer.dial(multiaddr(node.tcp));
    await until(() => node.p2p.peers().length > 0);
    const openings = Array.from({ length: 10_000 }, (_, id) => [...encodeVarint((1000 + id) * 8), 0]);
    connection.muxer.send(Uint8Array.from(openings.flat()));
    await until(() => connection.status !== "open" && node.p2p.peers().length === 0);
    const { values } = await node.registry.getSingleMetric("cresset_peer_faults_total").get();
    expect(values.find(({ labels }) => labels.rule === "too_many_streams").value).toBeLessThan(64);
  });

  it("ends a connection whose frames are for streams that do not exist", async () => {
    const [node, peer] = [await startNode(), await startBarePeer()];
    const connection = await peer.dial(multiaddr(node.tcp));
    await until(() => node.p2p.peers().length > 0);
    const closing = new Promise((resolve) => connection.addEventListener("close", resolve));
    connection.muxer.send(
      Uint8Array.from(
        Array(5000)
          .fill([...encodeVarint(1000 * 8 + 2), 0])
          .flat(),
      ),
    );
    // A peer that is dropped for its silence would be sent away in good order, not reset.
    expect((await closing).error).toBeDefined();
  });

  it("names a port that is in use, and its flag", async () => {
    const { tcp } = await startNode();
    await expect(startNode({ port: portOf(tcp), quicPort: 0 })).rejects.toThrow(/TCP port \d+ .* in use.* --port$/);
    const socket = createSocket("udp4");
    await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
    onTestFinished(() => void socket.close());
    await expect(startNode({ quicPort: socket.address().port })).rejects.toThrow(/UDP port .* in use.* --quic-port$/);
  });
});

describe("a request", () => {
  const good = encodeChunk({ context: digestAt(0), bytes: chunkAt(1).bytes });
  const sending =
    (...parts: Uint8Array[]) =>
    async (stream) => {
      for (const part of parts) stream.send(part);
      await stream.close();
    };

  it.each([
    ["sends nothing", () => {}, "timeout"],
    ["stalls in a chunk", (stream) => stream.send(good.subarray(0, 20)), "timeout"],
    ["never closes", (stream) => stream.send(good), "timeout"],
    ["ends in a chunk", sending(good.subarray(0, 20)), "invalid_response"],
    ["names no known fork", sending(encodeChunk({ ...chunkAt(1), context: new Uint8Array(4) })), "invalid_response"],
    ["misdates a block", sending(encodeChunk({ ...chunkAt(80), context: digestAt(0) })), "invalid_response"],
    ["declares 11 MiB", sending(Uint8Array.of(0, ...digestAt(0), 0x80, 0x80, 0xc0, 0x05)), "invalid_response"],
    ["lacks the protocol", undefined, "unsupported"],
  ])("ends when the peer %s", async (_name, handler, failure) => {
    const peer = await startBarePeer();
    if (handler) await peer.handle(BY_RANGE, handler);
    const deadlines = failure === "timeout" ? { chunkMs: 500, totalMs: 60_000 } : undefined;
    const { p2p } = await startNode({ staticPeers: [`${peer.getMultiaddrs()[0]}`], deadlines });
    await until(() => p2p.peers().length);
    expect(await p2p.request(`${peer.peerId}`, "blocksByRange", range(0, 2))).toMatchObject({ failure });
  });

  it("ends when the peer stalls before negotiation", async () => {
    const peer = await startBarePeer();
    const deadlines = { chunkMs: 500, totalMs: 60_000 };
    const { p2p } = await startNode({ staticPeers: [`${peer.getMultiaddrs()[0]}`], deadlines });
    await until(() => p2p.peers().length && peer.getConnections().length);
    peer.getConnections()[0].muxer.onData = () => {};
    expect(await p2p.request(`${peer.peerId}`, "blocksByRange", range(0, 2))).toMatchObject({ failure: "timeout" });
  });

  it("is answered over mplex, with InvalidRequest if malformed, and reset if it never arrives", async () => {
    const node = await startNode({
      deadlines: { chunkMs: 3000, totalMs: 60_000 },
      responders: { blocksByRange: () => [chunkAt(1)] },
    });
    const connection = await (await startBarePeer()).dial(multiaddr(node.tcp));
    const firstChunk = async (body?: Uint8Array) => {
      const stream = await connection.newStream(BY_RANGE);
      if (body) await sending(encodeRequest(body))(stream);
      return readChunk(new ByteReader(stream), { min: 0, max: 2 ** 20, hasContext: true });
    };
    expect(await firstChunk(new Uint8Array(24).fill(1, 8, 9))).toEqual({
      context: digestAt(0),
      bytes: chunkAt(1).bytes,
    });
    expect(await firstChunk(new Uint8Array(25))).toMatchObject({ code: 1 });
    await expect(firstChunk()).rejects.toThrow(/reset/);
  });
});

describe("gossip", () => {
  it("passes on only what is accepted, and drops a peer that keeps sending what is rejected", async () => {
    const seen = [];
    const verdicts = { 81: ignore("old"), 83: reject("bad"), 84: reject("bad") };
    const middle = await startNode({
      validators: { beacon_block: async ({ message }) => verdicts[message.slot] ?? accept(undefined) },
    });
    const source = await startNode({ staticPeers: [middle.tcp] });
    const sink = await startNode({
      staticPeers: [middle.quic],
      validators: { beacon_block: async ({ message }) => accept(seen.push(Number(message.slot))) },
    });
    await until(async () => {
      const block = blockAt(87);
      block.signature = randomBytes(96);
      await source.p2p.publish("beacon_block", block);
      return seen.length;
    });
    for (const slot of [81, 83, 82]) await source.p2p.publish("beacon_block", blockAt(slot));
    await until(() => seen.includes(82));
    expect(seen.filter((slot) => slot !== 87)).toEqual([82]);
    await source.p2p.publish("beacon_block", blockAt(84));
    await until(() => !middle.statuses.has(source.id));
    expect([...middle.statuses.keys()]).toEqual([sink.id]);
  });

  it("changes topics, and the record, around a change of blob limit and a fork", async () => {
    const clock = new ManualClock(1_800_000_000_000);
    const node = await startNode({ slot: 0, clock });
    const gossip = gossipsub({ globalSignaturePolicy: StrictNoSign });
    const observer = await startBarePeer({ identify: identify(), gossip });
    const statusProtocol = "/eth2/beacon_chain/req/status/2/ssz_snappy";
    const status = encodeChunk({ bytes: Buffer.concat([digestAt(0), new Uint8Array(88)]) });
    await observer.handle(statusProtocol, (stream) => stream.send(status) && stream.close());
    const joined = new Set();
    observer.services.gossip.addEventListener("subscription-change", ({ detail }) => {
      for (const { topic, subscribe } of detail.subscriptions) joined[subscribe ? "add" : "delete"](topic);
    });
    await observer.dial(multiaddr(node.tcp));
    await until(() => node.statuses.size);
    const topic = (epoch, name = "beacon_block") => `/eth2/${toHex(digestAt(epoch)).slice(2)}/${name}/ssz_snappy`;
    const expectAt = async (epoch, topics) => {
      clock.set(node.slotClock.startOf(spec.startSlot(epoch)));
      await expect.poll(() => joined, { timeout: 60_000 }).toEqual(new Set(topics));
      return ENR.decodeTxt(node.p2p.identity().enr);
    };
    const early = await expectAt(2, [topic(0)]);
    await expectAt(3, [topic(0), topic(5)]);
    expect(early.peerId.toString()).toBe(node.id);
    expect([early.ip, early.tcp, early.quic]).toEqual(["127.0.0.1", portOf(node.tcp), portOf(node.quic)]);
    expect(toHex(early.kvs.get("eth2"))).toBe(`${toHex(digestAt(0))}7000c2e50500000000000000`);
    expect([toHex(early.kvs.get("nfd")), toHex(early.kvs.get("cgc"))]).toEqual([toHex(digestAt(5)), "0x04"]);
    await observer.unhandle(statusProtocol);
    await expectAt(7, [topic(5)]);
    await expectAt(8, [topic(5), topic(10), topic(10, "execution_payload")]);
    const late = await expectAt(12, [topic(10), topic(10, "execution_payload")]);
    expect(toHex(late.kvs.get("eth2"))).toBe(`${toHex(digestAt(10))}8000c2e5ffffffffffffffff`);
    expect(late.seq).toBeGreaterThan(early.seq);
  });
});

describe("options", () => {
  it("puts QUIC one above each TCP port", () => {
    const ports = (options) =>
      planListeners(options).map(({ transport, host, port }) => `${transport} ${host} ${port}`);
    expect(ports({})).toEqual(["tcp 0.0.0.0 9000", "quic 0.0.0.0 9001"]);
    expect(ports({ listenAddresses: ["::1"], port: 7, disableQuic: true })).toEqual(["tcp ::1 7"]);
    expect(ports({ listenAddresses: ["127.0.0.1", "::1"], port: 0, port6: 20 })).toEqual([
      "tcp 127.0.0.1 0",
      "quic 127.0.0.1 0",
      "tcp ::1 20",
      "quic ::1 21",
    ]);
  });

  it.each([
    [() => planListeners({ listenAddresses: ["localhost"] }), /--listen-address: "localhost" is not an IP/],
    [() => planListeners({ listenAddresses: ["127.0.0.1", "127.0.0.2"] }), /at most one IPv4/],
    [() => planListeners({ port: 65_535 }), /--quic-port: 65536/],
    [() => planListeners({ port6: 1 }), /--listen-address twice/],
    [() => parseStaticPeer("127.0.0.1:9000", true), /--libp2p-addresses: "127.0.0.1:9000" is not like/],
    [() => parseStaticPeer("/ip4/127.0.0.1/udp/9000", true), /is not like/],
    [() => parseStaticPeer("/ip4/127.0.0.1/tcp/1/p2p/16Uiu2", true), /not a peer id/],
    [() => parseStaticPeer("/ip4/127.0.0.1/udp/1/quic-v1", false), /--disable-quic/],
  ])("refuses by flag: %#", (attempt, message) => {
    expect(attempt).toThrow(message);
  });

  it("keeps the node key private, reads it as editors save it, and never replaces a damaged one", async () => {
    const path = keyFile();
    const { raw } = await loadNodeKey(path);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    writeFileSync(path, `\ufeff ${toHex(raw).slice(2).toUpperCase()}\r\n`, "utf16le");
    chmodSync(path, 0o644);
    expect(toHex((await loadNodeKey(path)).raw)).toBe(toHex(raw));
    expect(statSync(path).mode & 0o777).toBe(0o600);
    writeFileSync(path, "00".repeat(32));
    await expect(loadNodeKey(path)).rejects.toThrow(/key: this is not a node key/);
    expect(readFileSync(path, "utf8")).toBe("00".repeat(32));
  });
});
