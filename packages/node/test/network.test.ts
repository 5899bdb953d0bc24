import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { Pools } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { decodeSignedBlock, networkFromFolder, slotDeadlines } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { pino } from "pino";
import { Registry } from "prom-client";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";
import { build, buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { LocalNetwork } from "../../chain/test/support/local-network.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { conflictsWithFinality, statusOf } from "../src/network/chain-status.ts";
import { LightClientGossip } from "../src/network/light-client-gossip.ts";
import { startNetwork } from "../src/network/network.ts";
import { respondersOf } from "../src/network/responders.ts";

const until = (condition) => vi.waitUntil(condition, { timeout: 200_000, interval: 20 });

/** Gives a node its network, on loopback. */
async function connect(node, staticPeers = []) {
  const [log, registry] = [[], new Registry()];
  const network = await startNetwork({
    chain: node.chain,
    pools: new Pools({ chain: node.chain, verifier: node.verifier, registry: new Registry() }),
    options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, staticPeers },
    logger: pino({ level: "debug" }, { write: (line) => log.push(JSON.parse(line)) }),
    registry,
    onFailure: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => network.close());
  const [tcp, quic] = network.identity().addresses;
  const complaints = () => log.filter(({ level, msg }) => level >= 40 || msg === "A peer is at fault");
  return { network, tcp, quic, complaints, registry };
}

const reaches = (node, { root }) =>
  until(() => node.chain.head.root === root && node.chain.head.payloadStatus === "full");
const sourceOf = (node, { root }, name = "block") => node.eventsOf(name).find((event) => event.root === root)?.source;

/** Subscriptions arrive a moment after the handshake. Gossip ignores these copies of a block that is known. */
const awaitSubscriber = ({ network }, { block }) =>
  until(() => network.publish("beacon_block", { ...block, signature: randomBytes(96) }));

describe.each([
  ["Fulu", "fulu", {}, "tcp"],
  ["Gloas", "gloas", {}, "quic"],
  ["Fulu, then Gloas", "fulu", { gloas: 2 }, "tcp"],
])("a network under %s", (_name, fork, forkEpochs, transport) => {
  const genesis = genesisOf(fork, forkEpochs);
  // Under Gloas, the payloads of slots 20 and 32 are not built on. Slots 43 to 69 are empty.
  const main = [];
  const extend = (count, slot, options) => {
    main.push(build(main.at(-1) ?? genesis, slot, options));
    main.push(...buildChain(main.at(-1), count - 1));
  };
  extend(20, 1);
  extend(12, 21, { onEmpty: true });
  extend(10, 33, { onEmpty: true });
  extend(12, 70);
  const at = (slot) => main.find((built) => built.slot === slot);
  const between = (first, last) => main.filter(({ slot }) => slot >= first && slot <= last);

  it("lets a late node catch up, follow, fetch what gossip missed, and return from a dead branch", async () => {
    const source = await TestNode.start(genesis, 36);
    await source.sync(...between(1, 36));
    const server = await connect(source);
    const follower = await TestNode.start(genesis, 36);
    const first = await connect(follower, [server[transport]]);
    await reaches(follower, at(36));
    expect(follower.chain.finalized).toEqual(source.chain.finalized);
    expect(follower.chain.finalized.epoch).toBe(2);
    expect(first.network.syncStatus()).toMatchObject({ state: "synced", headSlot: 36, distance: 0 });

    const publish = async (built) => {
      await follower.setSlot(built.slot);
      await source.setSlot(built.slot);
      expect(await server.network.publish("beacon_block", built.block)).toBe(1);
      if (built.envelope) expect(await server.network.publish("execution_payload", built.envelope)).toBe(1);
      await reaches(follower, built);
      // Only now, so that a status cannot have brought it by range.
      await source.sync(built);
    };
    await awaitSubscriber(server, at(36));
    await publish(at(37));
    expect(sourceOf(follower, at(37))).toBe("gossip");
    await follower.setSlot(40);
    await source.sync(at(38), at(39));
    await publish(at(40));
    expect([38, 39].map((slot) => sourceOf(follower, at(slot)))).toEqual(["sync", "sync"]);

    await first.network.close();
    await follower.sync(...buildChain(at(40), 9, { label: "dead", votes: false }));
    await source.sync(...between(41, 81));
    await follower.crash();
    await follower.setSlot(81);
    expect(follower.chain.head.slot).toBe(49);
    const second = await connect(follower, [server[transport]]);
    await reaches(follower, at(81));
    for (const each of [server, first, second]) expect(each.complaints()).toEqual([]);
    expect([...source.errors, ...follower.errors]).toEqual([]);
  });

  it("lets a node that starts from a mid-epoch checkpoint catch up, and say where its history starts", async () => {
    const source = await TestNode.start(genesis, 42);
    await source.sync(...between(1, 42));
    const follower = await TestNode.start(at(27), 42);
    const client = await connect(follower, [(await connect(source))[transport]]);
    await reaches(follower, at(42));
    expect(client.complaints()).toEqual([]);
    // The anchor came without its columns, and backfill waits for a quiet moment, which a standing clock never brings.
    expect(statusOf(follower.chain)).toMatchObject({ headSlot: 42n, earliestAvailableSlot: 28n });
    const byRange = (startSlot, count) => respondersOf(follower.chain).blocksByRange({ startSlot, count, step: 1n });
    expect(() => byRange(26n, 4n)).toThrow(expect.objectContaining({ code: "resourceUnavailable" }));
    const ancestry = [];
    for await (const { slot } of respondersOf(follower.chain).blocksByHead({ beaconRoot: fromHex(at(30).root) })) {
      ancestry.push(slot);
    }
    expect(ancestry).toEqual([30, 29, 28, 27]);
    expect((await byRange(2n ** 64n - 1n, 4n).next()).done).toBe(true);

    const conflicts = (finalizedEpoch, { root }) =>
      conflictsWithFinality(source.chain, { finalizedEpoch, finalizedRoot: fromHex(root) });
    const verdicts = [conflicts(2n, at(16)), conflicts(2n, at(15)), conflicts(3n, at(23)), conflicts(4n, at(1))];
    expect(await Promise.all(verdicts)).toEqual([false, true, true, false]);
  });
});

it("serves light clients by request, and gossips an update once, when its block has had time to spread", async () => {
  const [maker, hearer] = [await LocalNetwork.start("gloas"), await LocalNetwork.start("gloas")];
  await maker.run(1, 3);
  await hearer.run(1, 3);
  await Promise.all([maker, hearer].map(({ chain }) => chain.idle()));
  const { chain, spec } = maker;
  const chunksOf = async (name, request) => Readable.from(respondersOf(chain)[name](request)).toArray();
  const [bootstrap] = await chunksOf("lightClientBootstrap", fromHex(chain.head.root));
  expect(spec.types.gloas.LightClientBootstrap.deserialize(bootstrap.bytes).header.beacon.slot).toBe(3n);
  await expect(chunksOf("lightClientBootstrap", new Uint8Array(32))).rejects.toMatchObject({
    code: "resourceUnavailable",
  });
  expect(await chunksOf("lightClientUpdates", { startPeriod: 0n, count: 2n ** 64n - 1n })).toHaveLength(1);
  expect(await chunksOf("lightClientUpdates", { startPeriod: 2n ** 64n - 1n, count: 4n })).toEqual([]);
  for (const name of ["lightClientFinality", "lightClientOptimistic"])
    expect(await chunksOf(name)).toMatchObject([{ slot: 2 }]);

  const server = await connect(maker);
  const client = await connect(hearer, [server.tcp]);
  await awaitSubscriber(server, { block: await chain.history.block(chain.head.root) });
  const judge = new LightClientGossip(hearer.chain);
  for (const each of [maker, hearer]) {
    await each.moveTo(4);
    await each.propose(4);
    await each.chain.idle();
  }
  const update = await chain.lightClient.optimisticUpdate();
  expect(await judge.judgeOptimistic(update)).toMatchObject({ rule: "light_client_update_early" });

  // The hearer is just within the allowance for clocks, so it has yet to publish its own.
  const due = slotDeadlines(spec, "gloas").syncMessage;
  await hearer.moveTo(4, due - 1);
  await maker.moveTo(4, due);
  const accepted = 'cresset_gossip_messages_total{topic="light_client_optimistic_update",verdict="accept"} 1';
  await until(async () => (await client.registry.metrics()).includes(accepted));
  const forged = { ...update, signatureSlot: 5n };
  const rules = [];
  for (const each of [forged, update, update]) rules.push((await judge.judgeOptimistic(each)).rule);
  expect(rules).toEqual(["light_client_update_differs", undefined, "light_client_update_already_seen"]);
});

describe.runIf(hasSharedData("sync of a recorded chain"))("a chain recorded from Lodestar", () => {
  it("passes from node to node, from phase0 to Fulu and a new blob limit", async () => {
    const folder = join(unpackShared("chains/lodestar-all-forks.tar.xz"), "lodestar-all-forks");
    const read = (file) => readFileSync(join(folder, file));
    const { spec } = networkFromFolder(folder);
    const roots = JSON.parse(read("roots.json")).filter(({ slot }) => slot > 0);
    const start = () =>
      TestNode.start({ state: decodeState(spec, read("genesis.ssz")) }, roots.at(-1).slot, {
        availability: { isAvailable: async () => true },
      });
    const [source, follower] = [await start(), await start()];
    // The recording has no sidecars to ask for. The source takes its custody before its blocks, as a real node does.
    vi.spyOn(follower.chain.sidecars, "needed").mockResolvedValue([]);
    const server = await connect(source);
    await source.sync(...roots.map(({ slot }) => ({ block: decodeSignedBlock(spec, read(`blocks/${slot}.ssz`)) })));
    const client = await connect(follower, [server.quic]);
    await reaches(follower, { root: roots.at(-1).block_root });
    expect(follower.chain.finalized.epoch).toBe(24);
    expect(client.complaints()).toEqual([]);
  });
});
