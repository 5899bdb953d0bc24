import { toHex } from "@cresset/crypto";
import { describe, expect, it } from "vitest";
import { attestationFor, build, buildChain, genesisOf, signBlock } from "./support/block-builder.ts";
import { TestNode } from "./support/test-node.ts";

const otherThan = ({ block }) => (Number(block.message.proposerIndex) + 1) % 32;

function altered(built, changes, signer) {
  return signBlock(built.state, { ...built.block.message, ...changes }, signer);
}

describe.each(["fulu", "gloas"])("importing blocks under %s", (fork) => {
  const genesis = genesisOf(fork);
  const [first, second, third] = buildChain(genesis, 3);

  it("gives gossip its verdict before the engine or the disk has been asked", async () => {
    const node = await TestNode.start(genesis, 1);
    const { checked, imported } = node.chain.receiveBlock(first.block, "gossip");
    expect((await checked).kind).toBe("accept");
    expect(node.chain.head.slot).toBe(0);
    expect(await imported).toEqual({ kind: "accept", value: { root: first.root, alreadyKnown: false } });
    expect(node.events.map(({ name }) => name)).toEqual(["block", "head"]);
    expect(node.chain.forkChoice.boostedRoot).toBe(first.root);
    expect(await node.chain.importBlock(first.block, "gossip")).toMatchObject({ rule: "block_known" });
    expect((await node.chain.importBlock(first.block, "sync")).value.alreadyKnown).toBe(true);
  });

  it.each([
    ["reject", "block_signature", () => altered(second, {}, otherThan(second))],
    ["reject", "block_wrong_proposer", () => altered(second, { proposerIndex: BigInt(otherThan(second)) })],
    ["reject", "block_proposer_unknown", () => altered(second, { proposerIndex: 2n ** 64n - 1n }, 0)],
    ["ignore", "block_future_slot", () => altered(second, { slot: 2n ** 63n })],
    ["ignore", "block_finalized_slot", () => altered(second, { slot: 0n })],
    ["reject", "block_state_root", () => altered(second, { stateRoot: new Uint8Array(32) })],
    ["ignore", "block_repeat_proposal", () => build(genesis, 1, { label: "twin" }).block],
  ])("gives %s for %s, and stores nothing", async (kind, rule, make) => {
    const node = await TestNode.start(genesis, 2);
    await node.sync(first);
    expect(await node.chain.importBlock(make(), "gossip")).toMatchObject({ kind, rule });
    expect((await node.store.unfinalizedBlocks()).map(({ root }) => root)).toEqual([first.root]);
    expect(node.errors).toEqual([]);
  });

  it("forwards only one of two blocks that a proposer sends at once", async () => {
    const node = await TestNode.start(genesis, 1);
    const twins = [first, build(genesis, 1, { label: "twin" })];
    const verdicts = await Promise.all(twins.map(({ block }) => node.chain.receiveBlock(block, "gossip").checked));
    expect(verdicts.map(({ kind, rule }) => rule ?? kind).sort()).toEqual(["accept", "block_repeat_proposal"]);
  });

  it("holds a forged signature against its sender, not against the block", async () => {
    const node = await TestNode.start(genesis, 1);
    const forged = node.chain.importBlock(altered(first, {}, otherThan(first)), "sync");
    const real = node.chain.importBlock(first.block, "sync");
    expect([(await forged).rule, (await real).kind]).toEqual(["block_signature", "accept"]);
  });

  it.each([
    ["gossip", "SYNCING", "reject"],
    // Before Gloas the payload is in the block, and the specification blames no peer once the engine has judged it.
    ["gossip", "VALID", fork === "gloas" ? "reject" : "ignore"],
    ["sync", "VALID", "reject"],
  ])("refuses from %s the child of an invalid block, the engine saying %s", async (source, answer, kind) => {
    const node = await TestNode.start(genesis, 2);
    node.engine.fallback = answer;
    const bad = altered(first, { stateRoot: new Uint8Array(32) });
    await node.chain.importBlock(bad, "sync");
    const parentRoot = genesis.state.spec.types[fork].BeaconBlock.hashTreeRoot(bad.message);
    const verdict = await node.chain.importBlock(altered(second, { parentRoot }), source);
    expect(verdict).toMatchObject({ kind, rule: "block_parent_invalid" });
  });

  it("keeps an early block until its slot", async () => {
    const node = await TestNode.start(genesis, 0);
    expect(await node.chain.importBlock(first.block, "gossip")).toEqual({
      kind: "wait",
      until: { kind: "slot", slot: 1 },
    });
    await node.setSlot(1);
    expect(node.chain.head.root).toBe(first.root);
  });

  it("forwards a block within the clock's allowance, and imports it when its slot begins", async () => {
    const node = await TestNode.start(genesis, 0);
    await node.setSlot(1, -400);
    const { checked, imported } = node.chain.receiveBlock(first.block, "gossip");
    expect((await checked).kind).toBe("accept");
    node.clock.set(node.timeOf(1));
    expect((await imported).kind).toBe("accept");
  });

  const messages = [first, second, third].flatMap(({ block, envelope }) => (envelope ? [block, envelope] : [block]));
  const orders = messages.flatMap((_, turn) => {
    const turned = [...messages.slice(turn), ...messages.slice(0, turn)];
    return [turned, turned.toReversed()];
  });
  it.each(["one by one", "all at once"])("ends at the same head in any order of arrival, %s", async (pace) => {
    for (const order of orders) {
      const node = await TestNode.start(genesis, 4);
      for (const signed of order) {
        const done = node.chain["payload" in signed.message ? "importPayload" : "importBlock"](signed, "gossip");
        if (pace === "one by one") await done;
      }
      await node.chain.idle();
      expect(node.chain.head).toMatchObject({ root: third.root, payloadStatus: "full" });
    }
  });

  it("asks for the oldest missing ancestor, and for none on behalf of an unsigned block", async () => {
    const node = await TestNode.start(genesis, 3);
    await node.chain.importBlock(altered(third, {}, otherThan(third)), "gossip");
    await node.chain.importBlock(second.block, "gossip", { origin: "one" });
    await node.chain.importBlock(third.block, "gossip", { origin: "two" });
    expect(node.eventsOf("missing").map(({ root, origin }) => [root, origin])).toEqual([
      [first.root, "one"],
      [first.root, "two"],
    ]);
  });

  it("drops a waiting block after a while, or when newer ones need its place", async () => {
    const [patient, crowded] = [await TestNode.start(genesis, 2), await TestNode.start(genesis, 2)];
    for (const node of [patient, crowded]) await node.chain.importBlock(second.block, "sync");
    await patient.setSlot(100);
    for (let count = 0; count < 256; count++) {
      const message = { ...third.block.message, proposerIndex: BigInt(1000 + count) };
      await crowded.chain.importBlock({ ...third.block, message }, "sync");
    }
    for (const node of [patient, crowded]) {
      await node.sync(first);
      expect(node.chain.head.root).toBe(first.root);
    }
  });

  it("re-orgs on votes once their slot is over", async () => {
    const node = await TestNode.start(genesis, 0);
    const rival = build(genesis, 2);
    await node.sync(first, rival);
    expect(node.chain.head.root).toBe(rival.root);
    const { attestation, voters } = attestationFor(first, 2);
    expect(node.chain.votes.addAttestation(attestation.data, voters).kind).toBe("accept");
    expect((await node.chain.updateHead()).root).toBe(rival.root);
    await node.setSlot(3);
    expect(node.chain.head.root).toBe(first.root);
    expect(node.eventsOf("reorg").map(({ depth }) => depth)).toEqual([1, 2]);
    expect(await node.metric("beacon_reorgs_total")).toBe(2);
  });

  it("takes a gossiped block after many empty epochs if it has lived through them, and else only from sync", async () => {
    const late = build(genesis, 100);
    const [awake, asleep] = [await TestNode.start(genesis, 0), await TestNode.start(genesis, 100)];
    for (let slot = 0; slot < 100; slot++) await awake.setSlot(slot, 5000);
    await awake.setSlot(100);
    expect((await awake.chain.importBlock(late.block, "gossip")).kind).toBe("accept");
    expect(await asleep.chain.importBlock(late.block, "gossip")).toMatchObject({
      kind: "ignore",
      rule: "state_too_far",
    });
    expect((await asleep.chain.importBlock(late.block, "sync")).kind).toBe("accept");
  });

  it("has the next slot's state ready, even after a late block", async () => {
    const node = await TestNode.start(genesis, 1);
    await node.setSlot(1, 5000);
    await node.sync(first);
    await node.setSlot(2);
    const misses = await node.metric("cresset_state_cache_misses_total");
    await node.sync(second);
    expect(await node.metric("cresset_state_cache_misses_total")).toBe(misses);
  });

  it("advances no state across months, even for a signed block from sync", async () => {
    const node = await TestNode.start(genesis, 1_000_000);
    const verdict = await node.chain.importBlock(altered(first, { slot: 1_000_000n }), "sync");
    expect(verdict).toMatchObject({ kind: "ignore", rule: "state_too_far" });
  });

  it("leaves the chain as it was when the disk is full, and goes on once there is room", async () => {
    const node = await TestNode.start(genesis, 1);
    const { records } = node.medium;
    records.write = () => Promise.reject(new Error("no space left on device"));
    expect(await node.chain.importBlock(first.block, "sync")).toMatchObject({ kind: "ignore", rule: "import_failed" });
    expect([node.chain.forkChoice.get(first.root), node.errors[0].error]).toEqual([
      undefined,
      "(memory): the disk is full. Make room on it",
    ]);
    delete records.write;
    await node.sync(first);
  });
});

describe("importing Gloas payloads", () => {
  const genesis = genesisOf("gloas");
  const [first, second] = buildChain(genesis, 2);
  const withPayload = (changes) => {
    const { message, signature } = first.envelope;
    return { signature, message: { ...message, payload: { ...message.payload, ...changes } } };
  };

  it.each([
    ["payload_slot", withPayload({ slotNumber: 2n })],
    ["payload_block_hash", withPayload({ blockHash: new Uint8Array(32) })],
    ["payload_builder", { ...first.envelope, message: { ...first.envelope.message, builderIndex: 3n } }],
    [
      "payload_limits",
      withPayload({ withdrawals: Array(5).fill(genesis.state.spec.types.gloas.Withdrawal.defaultValue()) }),
    ],
    ["payload_signature", withPayload({ gasUsed: 1n })],
  ])("rejects for %s, and still takes the real payload", async (rule, envelope) => {
    const node = await TestNode.start(genesis, 1);
    await node.sync({ block: first.block });
    expect(await node.chain.importPayload(envelope, "gossip")).toMatchObject({ kind: "reject", rule });
    expect(node.chain.payloadArrival(first.root)).toBeUndefined();
    expect((await node.chain.importPayload(first.envelope, "gossip")).kind).toBe("accept");
  });

  it("remembers when a payload first came, even if that was before its block", async () => {
    const node = await TestNode.start(genesis, 1);
    await node.setSlot(1, 1200);
    await node.chain.importPayload(first.envelope, "gossip");
    await node.setSlot(1, 4000);
    await node.sync({ block: first.block });
    expect(node.chain.payloadArrival(first.root)).toBe(1200);
  });

  it("asks for the payload that a block builds on", async () => {
    const node = await TestNode.start(genesis, 2);
    await node.sync({ block: first.block });
    await node.chain.importBlock(second.block, "gossip");
    expect(node.eventsOf("missing")).toMatchObject([{ kind: "payload", root: first.root }]);
  });

  it("takes a block with blobs, but not its payload while they are unavailable", async () => {
    const node = await TestNode.start(genesis, 1);
    const { block, envelope, root } = build(genesis, 1, { blobs: 1 });
    await node.sync({ block });
    expect(await node.chain.importPayload(envelope, "gossip")).toEqual({ kind: "wait", until: { kind: "data", root } });
    expect([node.chain.head.payloadStatus, await node.chain.isDataAvailable(root)]).toEqual(["empty", false]);
  });

  it("rejects a block in the form of another fork than its slot's", async () => {
    const node = await TestNode.start(genesis, 1);
    const { block } = build(genesisOf("fulu"));
    expect(await node.chain.importBlock(block, "api")).toMatchObject({ kind: "reject", rule: "block_wrong_fork" });
  });

  it("follows the change from Fulu, and tells the engine each head", async () => {
    const start = genesisOf("fulu", { gloas: 1 });
    const chain = buildChain(start, 10);
    const node = await TestNode.start(start, 0);
    await node.sync(...chain);
    expect(node.chain.head).toMatchObject({ root: chain[9].root, payloadStatus: "full", optimistic: false });
    expect(node.engine.updates.at(-1).headBlockHash).toBe(chain[9].hash);
    expect(toHex(node.chain.forkchoiceState({ root: chain[7].root, payloadStatus: "empty" }).headBlockHash)).toBe(
      chain[6].hash,
    );
  });
});
