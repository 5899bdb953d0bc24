import { describe, expect, it } from "vitest";
import { build, buildChain, genesisOf } from "../../chain/test/support/block-builder.ts";
import { LocalNetwork } from "../../chain/test/support/local-network.ts";
import { listen, nodeWith, slotsOf, tally, votesFor } from "./gossip-node.ts";

describe("a thousand votes whose target is a mid-epoch block of the epoch before", () => {
  const genesis = genesisOf("fulu", {}, 1000);
  const main = buildChain(genesis, 24, { votes: false });

  it("are accepted with no replay when the head's shuffling applies", async () => {
    const { send, work, metric } = listen(await nodeWith(genesis, main, 31));
    const before = await work();
    expect(tally(await send([...votesFor(main[19], slotsOf(3))]))).toEqual({ accept: 1000 });
    expect(await work()).toEqual(before);
    expect(await metric("cresset_cache_lookups_total", { cache: "committees", result: "miss" })).toBe(0);
  });

  it("share one replay when their branch has its own shuffling, and no state of it is at hand", async () => {
    const fork = [build(main[12], 15, { label: "fork", votes: false })];
    fork.push(build(fork[0], 20, { votes: false }));
    const node = await nodeWith(genesis, [...main, ...fork], 31);
    // Votes keep the head on the main branch, and a restart rebuilds only that one.
    const [{ vote }] = votesFor(main[22], [24]);
    const data = { ...vote.data, beaconBlockRoot: Buffer.from(main[23].root.slice(2), "hex") };
    node.chain.votes.addAttestation({ ...data, target: { ...data.target, root: data.beaconBlockRoot } }, [0]);
    await node.chain.updateHead();
    await node.store.states.remove((await node.store.states.between()).filter(({ root }) => root === fork[0].root));
    await node.restart();
    await node.chain.idle();
    expect(node.chain.head.root).toBe(main[23].root);

    const { send, work, metric } = listen(node);
    const before = await work();
    expect(tally(await send([...votesFor(fork[1], slotsOf(3))]))).toEqual({ accept: 1000 });
    const after = await work();
    expect(after).toMatchObject({ rebuilds: 1, states: before.states });
    expect(after.blocks - before.blocks).toBeGreaterThan(0);
    expect(after.blocks - before.blocks).toBeLessThanOrEqual(8);
    expect(await metric("cresset_cache_lookups_total", { cache: "committees", result: "hit" })).toBe(999);
  });
});

it("rations rebuilds for votes on 30 stale targets, while it proposes and takes current votes", async () => {
  const network = await LocalNetwork.start("fulu");
  const stale = [];
  for (let slot = 1; slot <= 40; slot++) {
    await network.moveTo(slot);
    const { root } = await network.propose(slot);
    if (slot <= 30) stale.unshift({ root, state: network.chain.head.state });
  }
  const flood = stale.flatMap((block) => [...votesFor(block, [40])]);
  const { send, work, metric } = listen(network);
  const before = await work();

  const rebuildsBySlot = [];
  for (let slot = 41; slot <= 47; slot++) {
    await network.moveTo(slot);
    const flooding = send(flood);
    const { root } = await network.propose(slot);
    expect(network.chain.head.root).toBe(root);
    const verdicts = await flooding;
    expect(verdicts.filter(({ kind }) => kind === "reject")).toEqual([]);
    expect(tally(verdicts).state_busy).toBeGreaterThan(0);
    // A validator that voted for a stale target has had its one vote of the epoch.
    const current = await Promise.all([0, 1, 2, 3].map((seat) => network.attestation(slot, 0, seat)));
    const rules = Object.keys(tally(await send(current.map((vote) => ({ vote })))));
    expect(rules.filter((rule) => rule !== "vote_already_seen")).toEqual(["accept"]);
    rebuildsBySlot.push((await work()).rebuilds);
  }
  expect(rebuildsBySlot).toEqual([2, 4, 6, 8, 8, 8, 8]);
  // The only states that joined the cache are those of the seven proposals.
  expect(await work()).toEqual({ rebuilds: 8, states: before.states + 7, blocks: before.blocks });
  expect(await metric("cresset_work_dropped_total")).toBe(0);
});
