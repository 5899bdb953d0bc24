import { AnchorError, Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { processSlots } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { build, buildChain, genesisOf } from "./support/block-builder.ts";
import { TestNode } from "./support/test-node.ts";

async function collect(stream) {
  const roots = [];
  for await (const { root } of stream) roots.push(root);
  return roots;
}

const rootsOf = (built) => built.map(({ root }) => root);

describe.each(["fulu", "gloas"])("a chain under %s", (fork) => {
  const genesis = genesisOf(fork);
  const early = buildChain(genesis, 5);
  const skipping = build(early[4], 6, { onEmpty: true });
  const main = [...early, skipping, ...buildChain(skipping, 36)];
  const orphan = build(main[1], 4, { label: "orphan" });

  it("moves finalized blocks into its history, and drops the rest", async () => {
    const node = await TestNode.start(genesis, 0);
    await node.sync(...main.slice(0, 4), orphan, ...main.slice(4));
    const { chain } = node;
    const { history } = chain;
    expect(node.eventsOf("finalized").map(({ checkpoint }) => checkpoint.epoch)).toEqual([2, 3]);
    expect(chain.forkChoice.blocks.map(({ root }) => root)).toEqual(rootsOf(main.slice(23)));
    expect(await history.block(orphan.root)).toBeUndefined();
    expect(await Promise.all([main[23], main[24]].map((each) => history.isFinalized(each)))).toEqual([true, false]);
    expect(await collect(history.blocksByRange(20, 10))).toEqual(rootsOf(main.slice(19, 29)));
    const payloads = main.filter((each) => each.envelope && each !== early[4]);
    expect(await collect(history.envelopesByRange(0, 100))).toEqual(rootsOf(payloads));
    expect(node.engine.updates.at(-1).finalizedBlockHash).toBe(main[fork === "gloas" ? 22 : 23].hash);
    expect(await chain.importBlock(orphan.block, "sync")).toMatchObject({ rule: "block_finalized_slot" });
    const tooDeep = build(main[10], 41).block;
    expect(await chain.importBlock(tooDeep, "sync")).toMatchObject({ rule: "block_parent_before_finality" });
    expect((await chain.importBlock(main[2].block, "sync")).value.alreadyKnown).toBe(true);
    expect(await node.metric("beacon_finalized_epoch")).toBe(3);
    expect(await node.metric("beacon_current_active_validators")).toBe(32);
  });

  it("replays no block after a clean stop", async () => {
    const node = await TestNode.start(genesis, 0);
    await node.sync(...main);
    await node.restart();
    expect(node.chain.head).toMatchObject({ root: main.at(-1).root, optimistic: false });
    expect(await node.metric("cresset_replayed_blocks_total")).toBe(0);
  });

  it.each([
    ["mid-epoch", 11, 11, 12],
    ["advanced over an empty first slot", 15, 16, 18],
    ["advanced over an empty epoch", 7, 16, 17],
    ["not advanced before an empty epoch", 7, 7, 17],
  ])("starts from an anchor that is %s", async (_, blockSlot, stateSlot, nextSlot) => {
    const anchor = main[blockSlot - 1];
    const state = processSlots(anchor.state.clone(), stateSlot);
    for (const onEmpty of [false, true]) {
      const next = build(anchor, nextSlot, { onEmpty });
      const chain = [next, ...buildChain(next, 32)];
      const node = await TestNode.start({ state, block: anchor.block }, 5000);
      expect([node.chain.head.root, node.chain.history.earliestSlot]).toEqual([anchor.root, blockSlot]);
      if (anchor.envelope && !onEmpty) {
        expect((await node.chain.importBlock(next.block, "sync")).until).toEqual({
          kind: "payload",
          root: anchor.root,
        });
        expect((await node.chain.importPayload(anchor.envelope, "sync")).kind).toBe("accept");
      }
      await node.sync(...chain.slice(0, 3));
      expect((await node.crash()).chain.head.root).toBe(chain[2].root);
      await node.sync(...chain.slice(3));
      expect(node.chain.head.root).toBe(chain.at(-1).root);
      expect(node.chain.finalized.epoch).toBeGreaterThan(state.epoch);
    }
  });

  it("refuses an anchor whose block is another's, and stores nothing", async () => {
    const node = new TestNode(genesis.state.spec, 0);
    const start = Chain.start(await node.options(), { state: main[0].state.clone(), block: main[1].block });
    await expect(start).rejects.toThrow(AnchorError);
    await expect(start).rejects.toThrow(main[0].root);
    expect(await Chain.resume(await node.options())).toBeUndefined();
  });
});

describe("without finality", () => {
  const genesis = genesisOf("fulu");
  const main = [];
  for (let slot = 3; slot < 800; slot += 4) main.push(build(main.at(-1) ?? genesis, slot));

  it("thins out its states on disk, replays a short tail after a crash, and shares one replay among callers", async () => {
    const node = await TestNode.start(genesis, 0);
    for (const built of main) await node.sync(built);
    await node.chain.upkeep.tidy();
    const epochs = (await node.store.states.between()).map(({ slot }) => slot / 8);
    expect(epochs).toEqual([0, 16, 32, 48, 64, ...Array.from({ length: 32 }, (_, offset) => 68 + offset)]);
    await node.crash();
    expect(node.chain.head.root).toBe(main.at(-1).root);
    const replayed = await node.metric("cresset_replayed_blocks_total");
    expect(replayed).toBeLessThanOrEqual(2);

    const old = main[70];
    const states = await Promise.all(Array.from({ length: 200 }, () => node.chain.stateAt(old.root, old.slot)));
    expect([new Set(states).size, toHex(states[0].root())]).toEqual([1, toHex(old.state.root())]);
    expect((await node.metric("cresset_replayed_blocks_total")) - replayed).toBe(7);
  });

  it("lets gossip force no replay of an old state, though sync can follow that fork", async () => {
    const node = await TestNode.start(genesis, 800);
    await node.sync(...main);
    const fork = build(main[20], main[20].slot + 1);
    expect(await node.chain.importBlock(fork.block, "gossip")).toMatchObject({ rule: "state_too_far" });
    expect(await node.metric("cresset_replayed_blocks_total")).toBe(0);
    await node.sync(fork);
  });
});
