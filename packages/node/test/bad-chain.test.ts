// Most of the network follows a block that it should not, as on Holesky in February 2025.
import { Pools, Producer } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { pino } from "pino";
import { Registry } from "prom-client";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { build, buildChain, genesisOf, KEYS } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { keyringOf } from "../../validator/test/support.ts";
import { startNetwork } from "../src/network/network.ts";

const until = (condition) => vi.waitUntil(condition, { timeout: 100_000, interval: 20 });
const log = pino({ level: "silent" });

async function connect(node, staticPeers = []) {
  const network = await startNetwork({
    chain: node.chain,
    pools: new Pools({ chain: node.chain, verifier: node.verifier, registry: new Registry() }),
    options: { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, staticPeers },
    logger: log,
    registry: new Registry(),
    onFailure: (error) => expect.unreachable(error.message),
  });
  onTestFinished(() => network.close());
  return network;
}

function producerOf({ chain, verifier }) {
  const registry = new Registry();
  return new Producer({ chain, pools: new Pools({ chain, verifier, registry }), verifier, log, registry });
}

describe.each(["fulu", "gloas"])("a bad chain under %s", (fork) => {
  const genesis = genesisOf(fork);
  const common = buildChain(genesis, 12);
  const bad = buildChain(common.at(-1), 14, { label: "bad" });
  const good = [build(common.at(-1), 14, { votes: false })];
  // Under Gloas the first bad block outlives its payload, and this block's votes are what outweighs it.
  good.push(build(good[0], 15));
  good.push(build(good[1], 20));
  const [now, goodHead] = [bad.at(-1).slot, { root: good.at(-1).root, payloadStatus: "full", optimistic: false }];

  async function nodeWith(blocks, overrides = {}) {
    const node = await TestNode.start(genesis, now, overrides);
    await node.sync(...common, ...blocks);
    return node;
  }

  async function peersOf(...chains) {
    const networks = await Promise.all(chains.map(async (blocks) => connect(await nodeWith(blocks))));
    return networks.map((network) => network.identity().addresses[0]);
  }

  /** Sync waits on the clock between attempts. */
  const withTime = (node, condition) =>
    until(() => {
      if (node.chain.clock.currentSlot < now + 30) node.clock.set(node.clock.now() + 200);
      return condition();
    });

  it.each(["the engine", "a ban"])("is kept out by %s, while we sync and build on the minority's", async (cause) => {
    const node = await nodeWith([], { bannedRoots: cause === "a ban" ? [bad[0].root] : [] });
    if (cause === "the engine") node.engine.invalid(bad[0].hash, common.at(-1).hash);
    const network = await connect(node, await peersOf(bad, bad, good));
    if (cause === "the engine") await withTime(node, () => node.engine.payloads.includes(bad[0].hash));
    await withTime(node, () => node.chain.head.root === goodHead.root && node.chain.head.payloadStatus === "full");
    await withTime(node, () => network.syncStatus().state !== "syncing" && network.peers().length === 3);
    expect(node.engine.payloads.includes(bad[0].hash)).toBe(cause === "the engine");
    expect(node.chain.forkChoice.get(bad[1].root)).toBeUndefined();

    const slot = node.chain.clock.currentSlot;
    expect(await node.chain.proposalParent(slot + 1)).toEqual({ root: goodHead.root, payloadStatus: "full" });
    expect(toHex((await producerOf(node).attestationData(slot, 0)).beaconBlockRoot)).toBe(goodHead.root);
  });

  it("is synced after all once the engine that wrongly refused it is replaced", async () => {
    const node = await nodeWith([]);
    node.engine.invalid(bad[0].hash, common.at(-1).hash);
    await connect(node, await peersOf(bad));
    await withTime(node, () => node.engine.payloads.includes(bad[0].hash));
    await node.chain.idle();
    node.engine.answers.clear();
    node.engine.announceRestart({ hadObjected: true });
    await withTime(node, () => node.chain.head.root === bad.at(-1).root);
  });

  it("is left through a ban although it was justified, with no surround vote", async () => {
    const node = await nodeWith([...bad, ...good]);
    expect([node.chain.head.root, node.chain.justified]).toEqual([bad.at(-1).root, { epoch: 2, root: bad[3].root }]);
    const signer = await keyringOf([KEYS[0]], node.chain.genesisValidatorsRoot);
    async function vote(slot) {
      const message = await producerOf(node).attestationData(slot, 0);
      const request = { kind: "attestation", message, slot, publicKey: KEYS[0].publicKey };
      return signer.sign([{ ...request, signingRoot: new Uint8Array(32) }], new AbortController().signal)[0];
    }
    expect(await vote(now)).toBeInstanceOf(Uint8Array);

    node.overrides = { bannedRoots: [bad[0].root] };
    await node.restart();
    await node.crash();
    await node.setSlot(now + 8);
    expect(node.chain.head).toMatchObject(goodHead);
    expect(node.chain.justified.epoch).toBeLessThan(2);
    expect(await node.chain.history.block(bad.at(-1).root)).toBeUndefined();
    const rules = [];
    for (const { block } of bad.slice(0, 3)) rules.push((await node.chain.importBlock(block, "gossip")).rule);
    expect(rules).toEqual(["block_banned", "block_parent_invalid", "block_parent_invalid"]);
    expect((await vote(now + 8)).message).toMatch(/^Refused to sign a vote from epoch \d to 4, after one from 2 to 3/);

    node.overrides = {};
    await node.restart();
    await node.sync(...bad);
    expect(node.chain.head.root).toBe(bad.at(-1).root);
  });

  it("cannot be banned once it is final", async () => {
    const node = await nodeWith([...bad, ...buildChain(bad.at(-1), 8)]);
    for (const { root } of [bad[0], bad[3]]) {
      node.overrides = { bannedRoots: [root] };
      await expect(node.restart()).rejects.toThrow(`bans ${root}, but this database has finalized that block`);
    }
  });
});
