import { describe, expect, it } from "vitest";
import { DataLookups } from "../src/data-lookups.ts";
import { PeerChoice } from "../src/index.ts";
import { MAX_LOOKUPS, MAX_LOOKUPS_PER_PEER } from "../src/lookups.ts";
import { ALL_COLUMNS, branch, forged, permutations, SAMPLED, sidecarOf, slotsFrom, World } from "./world.ts";

const main = branch([], slotsFrom(1, 130), { blobs: 2, withheld: [85, 96, 97] });
const isForSidecars = (name) => /^(columns|blobs)/.test(name);
const onSidecars = (change) => (values, name) => (isForSidecars(name) ? change(values) : values);

describe("range sync with blobs and columns", () => {
  it("asks each peer only for columns in its custody, by range, across Fulu and Gloas", async () => {
    const world = new World(130);
    const custody = { A: SAMPLED.slice(0, 3), B: SAMPLED.slice(2, 6), C: SAMPLED.slice(6), D: [0, 1] };
    for (const [peer, columns] of Object.entries(custody)) world.connect(peer, main, { columns });
    await world.run(0);
    expect([world.holds(main), world.faults]).toEqual([true, []]);
    for (const { peer, columns = [] } of world.requests) expect(custody[peer]).toEqual(expect.arrayContaining(columns));
    expect(new Set(world.requests.map(({ name }) => name))).toEqual(
      new Set(["blocksByRange", "envelopesByRange", "blobsByRange", "columnsByRange"]),
    );
  });

  it.each([
    ["stalls", () => "stall", []],
    ["answers ResourceUnavailable", () => "unavailable", []],
    ["cuts its answers short", (values) => values.slice(0, 11), []],
    ["keeps them back", () => [], ["odd range_misses_sidecars"]],
    ["forges them", (values) => values.map(forged), ["odd bad_proof"]],
    ["sends others", () => [sidecarOf(main[129], 5)], ["odd sidecar_not_requested"]],
  ])("gets sidecars elsewhere when a peer %s, and blames nobody else", async (_name, change, faults) => {
    const world = new World(130);
    const held = { claims: [], columns: SAMPLED };
    // It alone is known to have the blocks, so it is asked first.
    world.connect("odd", main, { tamper: onSidecars(change) });
    world.connect("honest", main, held);
    await world.run(40);
    expect([world.holds(main), [...new Set(world.faults)]]).toEqual([true, faults]);
  });

  it("blames the peer that forged a column, and not the one that served its block", async () => {
    const world = new World(130);
    world.connect("server", main, { columns: [] });
    world.connect("forger", main, {
      tamper: (values, name) => (name.startsWith("columns") ? values.map(forged) : values),
    });
    await world.run(1);
    expect(world.chain.headSlot).toBe(39);
    world.connect("honest", main);
    await world.run(10);
    expect([world.holds(main), [...new Set(world.faults)]]).toEqual([true, ["forger bad_proof"]]);
  });

  it("waits for a column that no peer holds, says so, and goes on when one comes", async () => {
    const world = new World(130);
    world.connect("A", main, { columns: SAMPLED.slice(1) });
    await world.run(20);
    expect([world.chain.headSlot, world.faults]).toEqual([39, []]);
    expect(world.logs.filter(({ missing }) => missing === "3")).toHaveLength(1);
    world.connect("B", main, { columns: [3] });
    await world.run(0);
    expect([world.holds(main), world.faults]).toEqual([true, []]);
  });

  it("is not held up by a helper whose branch has no data", async () => {
    const plain = branch([], slotsFrom(1, 200));
    const world = new World(200);
    world.connect("lead", plain);
    world.connect("helper", branch(plain.slice(0, 32), slotsFrom(33, 200), { blobs: 1 }), {
      tamper: onSidecars(() => []),
    });
    await world.run(0);
    expect(world.holds(plain)).toBe(true);
  });

  it("asks for no columns of a peer whose history starts later", async () => {
    const world = new World(130);
    world.connect("pruned", main, { earliestSlot: 125 });
    world.connect("A", main);
    await world.run(0);
    expect(world.holds(main)).toBe(true);
    expect(world.requestsTo("pruned").filter(({ start }) => start < 125)).toEqual([]);
  });

  it("takes fewer slots at a time for a supernode, and spreads their columns", async () => {
    const world = new World(130);
    world.chain.sampled = ALL_COLUMNS;
    for (const peer of "ABCD") world.connect(peer, main);
    await world.run(0);
    expect(world.holds(main)).toBe(true);
    const asked = world.requests.filter(({ name, start }) => name === "columnsByRange" && start > 64);
    expect(Math.max(...asked.map(({ count }) => count))).toBe(4);
    expect(new Set(asked.map(({ columns }) => columns.length))).toEqual(new Set([32]));
  });

  it("gives the chain time to rebuild from half of the columns, and does not download the batch again", async () => {
    const chain = branch([], [40, 41, 42], { blobs: 1 });
    const world = new World(42);
    world.chain.sampled = ALL_COLUMNS;
    world.connect("A", chain, { columns: ALL_COLUMNS.slice(64) });
    for (const link of chain) {
      await world.run(2);
      world.gossipColumns(link, ALL_COLUMNS);
    }
    await world.run(0.25);
    expect(world.holds(chain)).toBe(true);
    expect(world.requests.filter(({ name }) => name === "blocksByRange").map(({ start }) => start)).toEqual([1, 33]);
  });
});

describe("lookups of blobs and columns", () => {
  it.each([
    ["Electra", 20],
    ["Fulu", 60],
    ["Gloas", 100],
  ])("end in an import in every order of child, parent, sidecars and peers, under %s", async (_fork, slot) => {
    const held = branch([], [slot]);
    const chain = branch(held, [slot + 1, slot + 2, slot + 3], { blobs: 1 });
    const [, , parent, child] = chain;
    const steps = [
      (world) => [child.block, child.envelope].map((each) => each && world.gossip(each)),
      (world) => world.gossip(parent.block),
      (world) => world.gossipColumns(child, [0, ...SAMPLED.slice(3, 5)]),
      (world) => world.connect("A", chain, { claims: held, columns: SAMPLED.slice(0, 4) }),
      (world) => world.connect("B", chain, { claims: held, columns: SAMPLED.slice(4) }),
    ];
    for (const order of permutations(steps)) {
      const world = new World(slot + 3, held);
      for (const step of order) {
        step(world);
        await world.run(0.25);
      }
      expect([world.holds(chain), world.faults]).toEqual([true, []]);
    }
  });

  const chain = branch([], [60], { blobs: 1 });

  it("ask only for what gossip did not bring", async () => {
    const world = new World(60);
    world.connect("A", chain, { claims: [] });
    world.gossipColumns(chain[0], SAMPLED.slice(2));
    world.gossip(chain[0].block, "A");
    await world.run(5);
    expect(world.holds(chain)).toBe(true);
    expect(world.requests).toMatchObject([{ name: "columnsByRoot", columns: SAMPLED.slice(0, 2) }]);
  });

  it("ask ever more slowly for withheld columns, and at once when a peer's custody grows", async () => {
    const world = new World(60);
    world.connect("withholder", chain, { claims: [], tamper: onSidecars(() => []) });
    world.connect("A", chain, { claims: [], columns: [] });
    world.gossip(chain[0].block, "withholder");
    await world.run(60);
    expect([world.holds(chain), world.faults]).toEqual([false, []]);
    expect(world.requests.length).toBeLessThan(15);
    world.peers.get("A").columns = SAMPLED;
    world.sync.onPeerColumns();
    await world.run(0);
    expect(world.holds(chain)).toBe(true);
  });

  it("are bounded for each peer, in all, and in time", () => {
    const lookups = new DataLookups();
    const want = (index, peer) => lookups.handle({ kind: "want", root: `0x${index}`, peer }, 0);
    const fetches = slotsFrom(1, 500).flatMap((index) => want(index, "A"));
    expect([lookups.size, fetches.length]).toEqual([MAX_LOOKUPS_PER_PEER, 4]);
    for (const index of slotsFrom(1, 500)) want(index, `peer ${index}`);
    expect(lookups.size).toBe(MAX_LOOKUPS);
    for (const { root } of fetches) lookups.handle({ kind: "finished", root, isSettled: false }, 300_000);
    expect(lookups.size).toBe(0);
  });
});

describe("the choice of a peer", () => {
  it("favours good scores, and still gives the worst a turn", () => {
    const scores = { good: 1.5, new: 0, poor: -9 };
    let draws = 0;
    const choice = new PeerChoice(
      (peer) => scores[peer],
      () => (++draws * 0.618) % 1,
    );
    const candidates = Object.keys(scores).map((peer) => ({ peer }));
    const chosen = slotsFrom(1, 400).map(() => choice.among(candidates).peer);
    const [good, fresh, poor] = candidates.map(({ peer }) => chosen.filter((each) => each === peer).length);
    expect(good).toBeGreaterThan(2 * fresh);
    expect(poor).toBeGreaterThan(40);
    expect(poor).toBeLessThanOrEqual(101);
  });
});
