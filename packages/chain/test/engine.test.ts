import { toHex } from "@cresset/crypto";
import { describe, expect, it } from "vitest";
import { build, buildChain, genesisOf } from "./support/block-builder.ts";
import { ScriptedEngine, TestNode } from "./support/test-node.ts";

describe.each(["fulu", "gloas"])("the chain and its engine under %s", (fork) => {
  const genesis = genesisOf(fork);
  const [first, second, third, fourth] = buildChain(genesis, 4);

  async function importPayloadOf(node, { block, envelope }) {
    const verdict = await node.chain.importBlock(block, "gossip");
    return envelope ? node.chain.importPayload(envelope, "gossip") : verdict;
  }

  async function optimisticNode() {
    const node = await TestNode.start(genesis, 4);
    node.engine.fallback = "SYNCING";
    await node.sync(first, second, third);
    return node;
  }

  /** Under Gloas the block outlives its payload. */
  const headWithoutSecondPayload =
    fork === "gloas" ? { root: second.root, payloadStatus: "empty" } : { root: first.root, payloadStatus: "full" };

  it("imports nothing while the engine is offline, and catches up alone when it is back", async () => {
    const node = await TestNode.start(genesis, 2);
    node.engine.status = "offline";
    expect(await importPayloadOf(node, first)).toMatchObject({ kind: "ignore", rule: "engine_offline" });
    await importPayloadOf(node, second);
    await node.setSlot(3);
    expect(node.chain.forkChoice.get(second.root)).toBeUndefined();
    node.engine.status = "online";
    await node.setSlot(4);
    expect(node.chain.head).toMatchObject({ root: second.root, payloadStatus: "full", optimistic: false });
    expect(node.errors).toEqual([]);
  });

  it("stops being optimistic when the engine has synced, with no new block", async () => {
    const node = await optimisticNode();
    expect([node.chain.head.optimistic, node.chain.history.isOptimistic(second.root)]).toEqual([true, true]);
    node.engine.fallback = "VALID";
    await node.setSlot(5);
    expect([node.chain.head.optimistic, node.chain.history.isOptimistic(second.root)]).toEqual([false, false]);
  });

  it("gives up optimistic blocks when a new payload shows them invalid", async () => {
    const node = await optimisticNode();
    node.engine.invalid(fourth.hash, first.hash);
    expect(await importPayloadOf(node, fourth)).toMatchObject({ kind: "ignore", rule: "payload_invalid" });
    await node.chain.idle();
    expect(node.chain.head).toMatchObject(headWithoutSecondPayload);
    expect(node.engine.updates.at(-1).headBlockHash).toBe(first.hash);
    const child = build(third, 4, { label: "again", onEmpty: true });
    expect(await node.chain.importBlock(child.block, "sync")).toMatchObject({ rule: "block_parent_payload_invalid" });
  });

  it("does the same for an invalid head, and rejoins after a restart with another engine", async () => {
    const node = await optimisticNode();
    node.engine.invalid(third.hash, first.hash);
    await node.setSlot(5);
    expect(node.chain.head).toMatchObject(headWithoutSecondPayload);
    node.engine = new ScriptedEngine();
    await node.restart();
    await node.chain.idle();
    expect(node.chain.head).toMatchObject({ root: third.root, optimistic: false });
  });

  it("asks again about a payload that was called invalid an epoch ago", async () => {
    const node = await TestNode.start(genesis, 1);
    node.engine.invalid(first.hash);
    expect((await importPayloadOf(node, first)).rule).toBe("payload_invalid");
    node.engine.answers.clear();
    await node.setSlot(33);
    await node.sync(first);
    expect(node.chain.head).toMatchObject({ root: first.root, payloadStatus: "full" });
  });

  it("rejoins at once, without a restart, when the engine that refused a block is replaced", async () => {
    const node = await TestNode.start(genesis, 4);
    node.engine.fallback = "SYNCING";
    await node.sync(first, second);
    node.engine.invalid(third.hash, first.hash);
    expect((await importPayloadOf(node, third)).rule).toBe("payload_invalid");
    expect(node.chain.head).toMatchObject(headWithoutSecondPayload);
    Object.assign(node.engine, { fallback: "VALID", answers: new Map() });
    node.engine.announceRestart({ hadObjected: true });
    await node.chain.idle();
    expect(node.chain.head).toMatchObject({ optimistic: false, root: fork === "gloas" ? third.root : second.root });
    await node.sync(third, fourth);
    expect(node.chain.head).toMatchObject({ root: fourth.root, optimistic: false });
  });

  it("sends the latest payloads in order to an engine that has lost several, and few to one that is far behind", async () => {
    const node = await TestNode.start(genesis, 4);
    await node.sync(first, second, third, fourth);
    const { engine } = node;
    const hashes = [first, second, third, fourth].map(({ hash }) => hash);
    Object.assign(engine, { fallback: "SYNCING", payloads: [] });
    engine.announceRestart({ hadObjected: false });
    await node.setSlot(5);
    expect(engine.payloads).toEqual([fourth.hash, first.hash]);

    let known = 1;
    engine.newPayload = async (_fork, { executionPayload }) => {
      const position = hashes.indexOf(toHex(executionPayload.blockHash));
      if (position === known) known++;
      return { status: position < known ? "VALID" : "SYNCING" };
    };
    engine.answer = () => ({ status: known === 4 ? "VALID" : "SYNCING" });
    engine.announceRestart({ hadObjected: false });
    await node.chain.idle();
    expect(known).toBe(4);
  });

  it("tells the engine of our custody columns from Gloas on", async () => {
    const node = await TestNode.start(genesis, 1);
    await node.sync(first);
    expect(node.engine.custodyColumns).toEqual(fork === "gloas" ? node.chain.custody.advertisedColumns : undefined);
  });

  it("sends the head's payload to an engine that has lost it", async () => {
    const node = await TestNode.start(genesis, 2);
    await node.sync(first, second);
    const engine = new ScriptedEngine();
    engine.answer = () => ({ status: engine.payloads.includes(second.hash) ? "VALID" : "SYNCING" });
    node.engine = engine;
    await node.crash();
    await node.chain.idle();
    expect([engine.payloads, node.chain.head.optimistic]).toEqual([[second.hash], false]);
  });
});
