import { Readable } from "node:stream";
import { Chain } from "@cresset/chain";
import { encodeSignedBlock } from "@cresset/spec";
import { processSlots } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { build, buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { TestNode } from "../../chain/test/support/test-node.ts";
import { BackfillWorld, peerWith } from "./backfill-world.ts";

const rootsOf = (built) => built.map(({ root }) => root);
const storedRoots = async (stream) => rootsOf(await Readable.from(stream).toArray());

// Gloas begins at slot 16. The payloads of slots 30 and 40 are not built on, and slots 41 to 109 are empty.
const genesis = genesisOf("fulu", { gloas: 2 });
const { spec } = genesis.state;
const main = buildChain(genesis, 30);
for (const [slot, count] of [
  [31, 9],
  [110, 20],
]) {
  main.push(build(main.at(-1), slot, { onEmpty: true }));
  main.push(...buildChain(main.at(-1), count));
}
const at = (slot) => main.find((built) => built.slot === slot);
const upTo = (slot, chain = main) => chain.filter((built) => built.slot <= slot);
const peer = (options) => peerWith(genesis, main, options);

async function expectHistory({ chain: { history } }, built, emptySlots = [30, 40]) {
  const slots = built.at(-1).slot;
  const stored = await Readable.from(history.blocksByRange(0, slots + 1)).toArray();
  expect(rootsOf(stored)).toEqual([genesis.root, ...rootsOf(built)]);
  for (const [position, { block }] of built.entries()) {
    expect(Buffer.compare(stored[position + 1].bytes, encodeSignedBlock(spec, block))).toBe(0);
  }
  const full = built.filter(({ slot, envelope }) => envelope && slot < slots && !emptySlots.includes(slot));
  expect(await storedRoots(history.envelopesByRange(0, slots))).toEqual(rootsOf(full));
}

describe("backfill of blocks", () => {
  it.each([
    ["its block", at(128)],
    ["only its state", { state: at(128).state }],
  ])("reaches genesis from an anchor with %s, through empty slots and unused payloads", async (_, anchor) => {
    const node = await TestNode.start(anchor, 130);
    const world = new BackfillWorld(node, { one: peer(), two: peer() });
    await world.reaches(0);
    await expectHistory(node, upTo(128));
    await world.pass(1000);
    expect(world.faults).toEqual([]);
    expect(world.log.map(({ msg }) => msg)).toContain("Backfill of blocks is complete");
  });

  it("follows up answers that stop short", async () => {
    const node = await TestNode.start(at(128), 130);
    const world = new BackfillWorld(node, { terse: peer({ tamper: (_, values) => values.slice(0, 3) }) });
    await world.reaches(0);
    await expectHistory(node, upTo(128));
    expect(world.faults).toEqual([]);
  });

  const on = (wanted, change) => (name, values) => (name === wanted ? change(values) : values);
  const forge = (values) => values.map((signed) => ({ ...signed, signature: at(1).block.signature }));
  const alter = (change) => (values) =>
    values.map(({ message, signature }) => ({ signature, message: { ...message, ...change } }));

  it.each([
    ["forges proposers' signatures", on("blocksByRange", forge), "backfill_block_signature"],
    ["forges builders' signatures", on("envelopesByRange", forge), "backfill_payload_signature"],
    ["alters payloads", on("envelopesByRange", alter({ builderIndex: 3n })), "backfill_payload_matches_bid"],
    ["alters blocks", on("blocksByRange", alter({ proposerIndex: 99n })), "backfill_not_a_chain"],
    ["says that all slots are empty", () => [], "backfill_misses_block"],
    [
      "leaves a block out",
      on("blocksByRange", (blocks) => blocks.filter(({ message }) => message.slot !== 112n)),
      "backfill_not_a_chain",
    ],
    ["answers out of order", on("blocksByRange", (blocks) => blocks.toReversed()), "range_wrong_slot"],
    ["has no payloads", on("envelopesByRange", () => []), undefined],
    ["answers ResourceUnavailable", () => ({ failure: "unavailable", detail: "" }), undefined],
  ])("stores nothing from a peer that %s, and blames as is due", async (_, tamper, rule) => {
    const node = await TestNode.start(at(128), 130);
    const world = new BackfillWorld(node, { bad: peer({ tamper }) });
    await world.until(
      () => world.requests.filter(({ name, startSlot }) => name === "blocksByRange" && startSlot === 96n).length > 1,
    );
    expect(node.chain.history.earliestSlot).toBe(128);
    world.peers.good = peer();
    await world.reaches(0);
    await expectHistory(node, upTo(128));
    expect(world.faults.filter((fault) => fault.startsWith("good"))).toEqual([]);
    if (rule === undefined) expect(world.faults).toEqual([]);
    else expect(world.faults).toContain(`bad ${rule}`);
  });

  it("blames a peer once for what it left out, though it is not asked again and the first block found is not final", async () => {
    const node = await TestNode.start(at(128), 130);
    const world = new BackfillWorld(node, { bad: peer({ tamper: () => [] }) });
    await world.until(() => world.requests.filter(({ startSlot }) => startSlot === 96n).length > 1);
    world.peers = { good: peer() };
    await world.reaches(0);
    await world.pass(1000);
    expect(world.faults).toEqual(["bad backfill_misses_block"]);
  });

  it("takes what a peer with a short history has, and resumes after a crash", async () => {
    const node = await TestNode.start(at(128), 130);
    const first = new BackfillWorld(node, { short: peer({ earliestSlot: 35 }) });
    await first.reaches(35);
    await first.backfill.close();
    expect(first.requests.filter(({ startSlot }) => startSlot < 35n)).toEqual([]);
    await node.crash();
    const second = new BackfillWorld(node, { full: peer() });
    await second.reaches(0);
    await expectHistory(node, upTo(128));
    expect(second.requests.filter(({ startSlot, count }) => startSlot + count > 35n)).toEqual([]);
  });

  it("stops at the retention limit, unless it is to go to genesis", async () => {
    // Blocks are kept for fewer epochs than this, and sidecars for 4,096.
    const node = await TestNode.start({ state: at(128).state }, 8 * (4096 + 14));
    const world = new BackfillWorld(node, { one: peer() });
    await world.until(() => world.log.some(({ msg }) => msg === "Backfill of blob data is complete"));
    await world.backfill.close();
    expect(node.chain.history.earliestSlot).toBe(112);
    await new BackfillWorld(node, { one: peer() }, { isUnpaced: true, toGenesis: true }).reaches(0);
    await expectHistory(node, upTo(128));
  });

  it("fetches only the first batches, with the anchor's block, while the node catches up, and then stores in quiet moments alone", async () => {
    const node = await TestNode.start({ state: at(128).state }, 130);
    const world = new BackfillWorld(node, {}, {});
    Object.assign(world, { isCatchingUp: true, peers: { one: peer() } });
    await world.reaches(128);
    await world.pass(60_000);
    expect(node.chain.history.earliestSlot).toBe(33);

    const { filler, clock } = node.chain;
    const [shares, fill] = [[], filler.fill.bind(filler)];
    filler.fill = (...batch) => {
      shares.push(clock.elapsedIn(clock.currentSlot) / spec.config.SLOT_DURATION_MS);
      return fill(...batch);
    };
    world.isCatchingUp = false;
    await world.reaches(0);
    expect(shares.map((share) => share > 0.55 && share < 0.95)).toEqual([true, true]);
  });
});

describe("a database that takes a new checkpoint", () => {
  async function reanchored(anchor, built) {
    const node = await TestNode.start(genesis);
    await node.sync(...built);
    await node.chain.close();
    node.clock.set(node.timeOf(130));
    return node.watch(await Chain.start(await node.options(), { ...anchor, state: anchor.state.clone() }));
  }

  it("keeps its history, claims nothing of the gap, and fetches no more than that", async () => {
    const node = await reanchored({ state: at(128).state }, upTo(40));
    const { history } = node.chain;
    expect([history.earliestSlot, await history.canonicalRoot(24)]).toEqual([129, at(24).root]);
    expect(await history.latestCanonicalBlock(100)).toBeUndefined();
    await node.chain.upkeep.tidy();
    expect(await node.store.states.between(25)).toMatchObject([{ slot: 128, root: at(128).root }]);
    await new BackfillWorld(await node.crash(), { one: peer({ earliestSlot: 24 }) }).reaches(0);
    await expectHistory(node, upTo(128));
    expect((await node.chain.history.latestCanonicalBlock(100)).root).toBe(at(40).root);
  });

  it("closes the gaps of several checkpoints", async () => {
    const node = await TestNode.start({ state: at(20).state }, 130);
    for (const anchor of [at(35), at(128)]) {
      await node.chain.close();
      node.watch(await Chain.start(await node.options(), { ...anchor, state: anchor.state.clone() }));
    }
    const world = new BackfillWorld(node, { one: peer() });
    await world.reaches(0);
    await expectHistory(node, upTo(128));
    expect(world.faults).toEqual([]);
  });

  it.each([128, 20])("replaces a finalized branch that the checkpoint of slot %i is not on", async (slot) => {
    const bad = upTo(5);
    bad.push(build(at(5), 7, { label: "bad" }));
    bad.push(...buildChain(bad.at(-1), 43));
    const node = await reanchored(at(slot), bad);
    await new BackfillWorld(node, { one: peer() }).reaches(0);
    await expectHistory(node, upTo(slot));
    for (const { root } of bad.slice(5)) expect(await node.chain.history.blockBytes(root)).toBeUndefined();
  });
});

describe.each(["fulu", "gloas"])("under %s, a checkpoint state without its block", (fork) => {
  const first = genesisOf(fork);
  const early = buildChain(first, 7);
  const payloads = fork === "gloas" ? ["present", "withheld"] : ["present"];

  describe.each(payloads)("whose payload is %s", (payload) => {
    it.each([
      ["an empty first slot, not advanced", 7, 10],
      ["an empty first slot, advanced", 8, 10],
      ["an empty epoch, not advanced", 7, 17],
      ["an empty epoch, advanced", 16, 17],
    ])("leads to finality and to genesis, with %s", async (_, stateSlot, nextSlot) => {
      const anchor = early[6];
      const next = build(anchor, nextSlot, { onEmpty: payload === "withheld" });
      const later = [next, ...buildChain(next, 32)];
      const node = await TestNode.start({ state: processSlots(anchor.state.clone(), stateSlot) }, nextSlot);
      expect((await node.crash()).chain.head.root).toBe(anchor.root);
      const isFull = anchor.envelope !== undefined && payload === "present";
      if (isFull) expect((await node.chain.importPayload(anchor.envelope, "sync")).kind).toBe("accept");
      await node.sync(...later);
      expect(node.chain.finalized.epoch).toBeGreaterThan(2);

      await new BackfillWorld(node, { one: peerWith(first, [...early, ...later]) }).reaches(0);
      const { history } = node.chain;
      expect(await storedRoots(history.blocksByRange(1, 100))).toEqual(rootsOf([...early, ...later]));
      const full = early.filter((built) => built.envelope && (built !== anchor || isFull));
      expect(await storedRoots(history.envelopesByRange(0, 8))).toEqual(rootsOf(full));
      expect(node.errors).toEqual([]);
    });
  });
});
