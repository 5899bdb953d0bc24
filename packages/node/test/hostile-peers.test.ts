import { randomBytes } from "node:crypto";
import { Pools } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { computeForkDigest } from "@cresset/spec";
import { multiaddr } from "@multiformats/multiaddr";
import { pino } from "pino";
import { expect, it, onTestFinished } from "vitest";
import { build, buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { startBarePeer, until } from "../../p2p/test/peers.ts";
import { startNetwork } from "../src/network/network.ts";
import { BY_RANGE, HOSTILE, prepare } from "./hostile-peers.ts";
import { liveMemory } from "./live-memory.ts";

async function connect(node, options = {}) {
  const log = [];
  const { chain, verifier, registry } = node;
  const network = await startNetwork({
    chain,
    pools: new Pools({ chain, verifier, registry }),
    options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, ...options },
    logger: pino({ level: "debug" }, { write: (line) => log.push(JSON.parse(line)) }),
    registry,
    onFailure: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => network.close());
  return { network, log, id: network.identity().peerId, tcp: network.identity().addresses[0] };
}

function contextOf({ spec, chain }, oldBlock) {
  return {
    spec,
    digest: computeForkDigest(spec, chain.genesisValidatorsRoot, 0),
    genesisRoot: fromHex(chain.anchor.root),
    oldBlock,
    slot: () => chain.clock.currentSlot + 1,
  };
}

async function totalOf({ registry }, name: string, labels = {}) {
  const { values } = await registry.getSingleMetric(name).get();
  const matching = values.filter((each) => Object.entries(labels).every(([key, value]) => each.labels[key] === value));
  return matching.reduce((sum, { value }) => sum + value, 0);
}

it("limits and then bans hostile peers, while the head follows an honest one and the queues stay bounded", async () => {
  const genesis = genesisOf("fulu", {});
  const past = buildChain(genesis, 2);
  const [source, node] = [await TestNode.start(genesis, 2), await TestNode.start(genesis, 2)];
  for (const each of [source, node]) await each.sync(...past);
  const target = await connect(node);
  const friend = await connect(source, { staticPeers: [target.tcp] });
  await until(() => friend.network.publish("beacon_block", { ...past[1].block, signature: randomBytes(96) }));

  const context = contextOf(node, past[0].block);
  const rogues = [];
  for (const [name, kind] of Object.entries(HOSTILE)) {
    const peer = await startBarePeer();
    await prepare(peer, kind, context);
    // The node takes five connections a second from one address.
    const connection = await until(() => peer.dial(multiaddr(target.tcp)).catch(() => undefined));
    await until(() => target.network.peers().find((each) => each.peer === `${peer.peerId}`)?.status);
    rogues.push({ name, kind, peer, connection, id: `${peer.peerId}`, isBusy: false });
  }

  const total = (name: string, labels = {}) => totalOf(node, name, labels);
  const peaks = { cresset_peer_answers_open: 0, cresset_gossip_pending: 0, cresset_work_waiting: 0 };
  const logged = (msg: string, peer: string) => target.log.filter((line) => line.msg === msg && line.peer === peer);
  const startedAt = performance.now();
  let head = past[1];
  const isOver = async () => {
    for (const rogue of rogues) {
      if (rogue.isBusy || rogue.connection.status !== "open" || !rogue.kind.attack) continue;
      rogue.isBusy = true;
      const round = rogue.kind.attack({ ...context, connection: rogue.connection });
      void Promise.allSettled([round]).then(() => Object.assign(rogue, { isBusy: false }));
    }
    for (const name of Object.keys(peaks)) peaks[name] = Math.max(peaks[name], await total(name));
    return rogues.every(({ id, connection }) => logged("Banned a peer", id).length > 0 && connection.status !== "open");
  };
  // Each slot's block must arrive by gossip before the next is made.
  while (head.slot < 14 && !(await isOver())) {
    head = build(head, head.slot + 1);
    for (const each of [source, node]) await each.setSlot(head.slot);
    expect(await friend.network.publish("beacon_block", head.block)).toBe(1);
    await until(async () => (await isOver().then(() => node.chain.head.root)) === head.root);
    await source.sync(head);
  }
  await until(async () => {
    // Sync rests before it asks a failed peer again, and the clock is ours to move.
    const liars = rogues.filter(({ kind, id }) => kind.serve && logged("Banned a peer", id).length === 0);
    if (liars.length > 0) node.clock.set(node.clock.now() + 50);
    return isOver();
  });

  const blamedFor = (id: string) => logged("A peer is at fault", id).map(({ rule }) => rule);
  for (const { name, kind, id } of rogues) expect(blamedFor(id), name).toContain(kind.rule);
  expect(blamedFor(friend.id)).toEqual([]);
  expect(target.network.peers().map(({ peer }) => peer)).toEqual([friend.id]);
  expect(await total("cresset_peers_banned")).toBe(rogues.length);
  const imports = node.eventsOf("block").filter(({ slot }) => slot > 2);
  expect(imports.map(({ source }) => source)).toEqual(Array(head.slot - 2).fill("gossip"));

  // The flood got its quota of pings and no more; the honest peer sends one in five slots.
  const seconds = (performance.now() - startedAt) / 1000;
  expect(await total("cresset_peer_answers_total", { protocol: "ping" })).toBeLessThan(16 + 2 * seconds + 4);
  expect(peaks.cresset_peer_answers_open).toBeLessThanOrEqual(8);
  expect(peaks.cresset_gossip_pending).toBeLessThanOrEqual(64);
  expect(peaks.cresset_work_waiting).toBeLessThanOrEqual(64);
  await until(async () => (await total("cresset_peer_answers_open")) + (await total("cresset_gossip_pending")) === 0);
  expect([...node.errors, ...target.log.filter(({ level }) => level >= 40)]).toEqual([]);
});

it("holds no more memory after many rounds of attacks than after a few, from a peer that it may not ban", async () => {
  const genesis = genesisOf("fulu", {});
  const past = buildChain(genesis, 2);
  const node = await TestNode.start(genesis, 2);
  await node.sync(...past);
  const peer = await startBarePeer();
  const context = contextOf(node, past[0].block);
  await prepare(peer, {}, context);
  const target = await connect(node, { trustedPeers: [`${peer.peerId}`] });
  const attacks = Object.values(HOSTILE).filter(({ attack }) => attack);
  const faults = () => totalOf(node, "cresset_peer_faults_total");

  async function memoryAfter(rounds: number) {
    for (let round = 0; round < rounds; round++) {
      for (const { attack, rule } of attacks) {
        const connection = await until(() => peer.dial(multiaddr(target.tcp)).catch(() => undefined));
        await until(() => target.network.peers()[0]?.status);
        const before = await faults();
        // Silence is blamed only at its deadline. Here the peer leaves sooner, with its requests open.
        const hasGoneSilent = () =>
          rule === "request_never_sent" && connection.streams.some((each) => each.protocol === BY_RANGE);
        await until(async () => {
          void Promise.allSettled([attack({ ...context, connection })]);
          return hasGoneSilent() || connection.status !== "open" || (await faults()) > before;
        });
        connection.abort(new Error("the round is over"));
        await until(() => target.network.peers().length === 0);
      }
    }
    await until(async () => (await totalOf(node, "cresset_gossip_pending")) === 0);
    target.log.length = 0;
    return liveMemory();
  }

  const [early, late] = [await memoryAfter(2), await memoryAfter(6)];
  expect(await faults()).toBeGreaterThan(8 * attacks.length);
  for (const thread of ["main", "network"]) expect(late[thread] - early[thread], thread).toBeLessThan(4 * 2 ** 20);
});
