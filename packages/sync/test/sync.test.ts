import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Lookups, MAX_ATTEMPTS, MAX_DEPTH, MAX_LOOKUPS, MAX_LOOKUPS_PER_PEER } from "../src/lookups.ts";
import { MAX_SPANS } from "../src/range-turn.ts";
import { branch, forged, permutations, slotsFrom, World } from "./world.ts";

const main = branch([], slotsFrom(1, 150), { withheld: [85, 96, 97, 128] });
const upTo = (slot: number) => main.filter((link) => link.slot <= slot);

describe("range sync", () => {
  it("catches up across a fork and withheld payloads, asking for each slot once", async () => {
    const world = new World(150);
    expect(world.sync.status()).toEqual({ state: "stalled", headSlot: 0, distance: 150, targetSlot: undefined });
    world.connect("A", main);
    expect(world.sync.status()).toMatchObject({ state: "syncing", targetSlot: 150 });
    await world.run(0);
    expect(world.holds(main)).toBe(true);
    expect(world.sync.status()).toMatchObject({ state: "synced", distance: 0 });
    expect(world.requests.map(({ start }) => start).sort((left, right) => left - right)).toEqual([
      1, 33, 65, 80, 97, 97, 129, 129,
    ]);
    expect(world.faults).toEqual([]);
    expect(world.credits.get("A")).toBe(150);
  });

  it("crosses hundreds of empty epochs", async () => {
    const chain = branch(upTo(10), [5000, 5001, 9000]);
    const world = new World(9000);
    world.connect("A", chain);
    world.connect("B", chain);
    await world.run(0);
    expect([world.holds(chain), world.faults]).toEqual([true, []]);
  });

  it.each([
    ["short", 135, 140],
    ["long", 3, 140],
    ["longer than the live one", 60, 170],
  ])("leaves a dead branch that is %s", async (_name, forkSlot, deadHead) => {
    const world = new World(170, branch(upTo(forkSlot), slotsFrom(forkSlot + 1, deadHead), { tag: 1 }));
    world.connect("A", main);
    await world.run(0);
    expect([world.holds(main), world.faults]).toEqual([true, []]);
  });

  it("fetches by root a payload that it missed before a restart, at the peer's head too", async () => {
    for (const slot of [100, 150]) {
      const world = new World(150, upTo(slot));
      world.chain.payloads.delete(world.chain.head.root);
      world.connect("A", main);
      await world.run(0);
      expect([world.holds(main), world.faults]).toEqual([true, []]);
    }
  });

  it("takes partial answers", async () => {
    const world = new World(150);
    world.connect("A", main, { tamper: (values, name) => values.slice(0, name.startsWith("blocks") ? 5 : 1) });
    await world.run(10);
    expect([world.holds(main), world.faults]).toEqual([true, []]);
  });

  it("waits out an absent engine without blaming the peer", async () => {
    const world = new World(150);
    world.chain.isEngineAway = true;
    world.connect("A", main);
    await world.run(100);
    expect(world.requests.length).toBeLessThan(20);
    world.chain.isEngineAway = false;
    await world.run(64);
    expect([world.holds(main), world.faults]).toEqual([true, []]);
  });

  it("asks nothing of a peer whose history starts above our head, and never steps back past finality", async () => {
    const world = new World(150, upTo(100));
    world.chain.floorSlot = 90;
    world.connect("pruned", main, { earliestSlot: 120 });
    world.connect("alien", branch([], slotsFrom(1, 140), { tag: 2 }));
    await world.run(0);
    expect(world.requestsTo("pruned")).toEqual([]);
    expect(Math.min(...world.requests.map(({ start }) => start))).toBe(91);
    expect(world.faults).toEqual(["alien range_unlinked"]);
  });

  it("does not blame a peer whose branch leaves ours before its history starts", async () => {
    const world = new World(150, upTo(100));
    world.connect("pruned", branch(upTo(40), slotsFrom(41, 140), { tag: 1 }), { earliestSlot: 70 });
    await world.run(5);
    expect(Math.min(...world.requests.map(({ start }) => start))).toBe(70);
    expect(world.faults).toEqual([]);
  });

  const onBlocks = (change) => (values, name) => (name.startsWith("blocks") ? change(values) : values);
  const onEnvelopes = (change) => (values, name) => (name.startsWith("blocks") ? values : change(values));
  const liars = [
    ["stalls", () => "stall", undefined],
    ["says that every slot is empty", () => [], "range_misses_head"],
    ["forges blocks", onBlocks((blocks) => blocks.map(forged)), "bad_signature"],
    ["forges payloads", onEnvelopes((envelopes) => envelopes.map(forged)), "bad_signature"],
    ["keeps payloads back", onEnvelopes(() => []), "range_misses_payload"],
    ["leaves out a first block", onBlocks((blocks) => blocks.slice(1)), "range_unlinked"],
    ["leaves out a middle block", onBlocks((blocks) => blocks.toSpliced(3, 1)), "range_not_a_chain"],
    ["sends other slots", onBlocks(() => [main[149].block]), "range_wrong_slot"],
  ];

  it.each(liars)("turns to another peer when one %s", async (_name, tamper, rule) => {
    const world = new World(150);
    world.connect("liar", main, { tamper });
    world.connect("honest", main);
    await world.run(16);
    expect(world.holds(main)).toBe(true);
    expect(world.requestsTo("liar").length).toBeLessThanOrEqual(8);
    expect([...new Set(world.faults)]).toEqual(rule ? [`liar ${rule}`] : []);
  });

  it("is not held up, or called unsynced, by a peer that claims a head which it does not have", async () => {
    const world = new World(150);
    world.connect("liar", [], { claims: branch([], [1_000_000]), tamper: () => (world.holds(main) ? "stall" : []) });
    world.connect("honest", main);
    await world.run(0);
    expect(world.sync.status().state).toBe("synced");
    expect(world.requestsTo("liar").length).toBeLessThan(20);
  });

  it("reaches an honest peer's head from any branch, among any liars", async () => {
    const scenario = fc.record({
      forkSlot: fc.nat(140),
      deadLength: fc.nat(40),
      others: fc.subarray(liars),
      position: fc.nat(8),
      seed: fc.integer({ min: 1, max: 2 ** 30 }),
    });
    await fc.assert(
      fc.asyncProperty(scenario, async ({ forkSlot, deadLength, others, position, seed }) => {
        const dead = branch(upTo(forkSlot), slotsFrom(forkSlot + 1, forkSlot + deadLength), { tag: 1 });
        const world = new World(180, dead, seed);
        for (const [name, tamper] of others.toSpliced(position, 0, ["honest", (values) => values]))
          world.connect(name, main, { tamper });
        await world.run(60);
        expect(world.holds(main)).toBe(true);
        expect(world.faults.filter((fault) => fault.startsWith("honest"))).toEqual([]);
      }),
      { seed: 3, numRuns: 25 },
    );
  });
});

describe("range sync from many peers", () => {
  const long = branch([], slotsFrom(1, 700));
  const blockRequests = (world) => world.requests.filter(({ name }) => name === "blocksByRange");

  it("spreads the slots over them, asks for each once, and overlaps the waits", async () => {
    const world = new World(700);
    for (const peer of "ABCDEFGH") world.connect(peer, long, { delay: 500 });
    // 22 batches, of which 20 take two requests: 21 seconds if one followed another.
    await world.run(6);
    expect([world.holds(long), world.faults]).toEqual([true, []]);
    expect(blockRequests(world)).toHaveLength(22);
    expect(new Set(blockRequests(world).map(({ peer }) => peer)).size).toBe(8);
  });

  it("downloads only so far ahead of a batch that is late", async () => {
    const world = new World(700);
    for (const peer of "ABCDEFGH") {
      world.connect(peer, long, { tamper: (values) => (values[0].message.slot === 65n ? "stall" : values) });
    }
    await world.run(5);
    expect(world.chain.headSlot).toBe(64);
    expect(blockRequests(world)).toHaveLength(2 + MAX_SPANS);
  });

  const onBlocks = (change) => (values, name) => (name === "blocksByRange" ? change(values) : values);
  it.each([
    ["stalls", () => "stall", []],
    ["answers ResourceUnavailable", () => "unavailable", []],
    ["gives partial answers", onBlocks((blocks) => blocks.slice(0, 7)), []],
    ["hides blocks", onBlocks(() => []), ["helper range_hides_blocks"]],
    ["forges blocks", onBlocks((blocks) => blocks.map(forged)), ["helper bad_signature"]],
  ])("goes on when a helper %s, and never blames the lead for it", async (_name, tamper, faults) => {
    const world = new World(700);
    world.connect("lead", long);
    world.connect("helper", long, { tamper });
    await world.run(25);
    expect(world.requestsTo("helper")).not.toEqual([]);
    expect([world.holds(long), [...new Set(world.faults)]]).toEqual([true, faults]);
  });

  it("takes a span away from a helper that is slow", async () => {
    const world = new World(700);
    world.connect("lead", long.slice(0, 200));
    world.connect("slow", long.slice(0, 200), { delay: 50_000 });
    await world.run(21);
    expect([world.holds(long.slice(0, 200)), world.faults]).toEqual([true, []]);
  });

  it("gets every branch from honest peers that disagree, and blames none", async () => {
    const fork = fc.record({ from: fc.nat(190), length: fc.integer({ min: 1, max: 150 }), gap: fc.nat(70) });
    const scenario = fc.tuple(fc.array(fork, { minLength: 1, maxLength: 3 }), fc.integer({ min: 1, max: 2 ** 30 }));
    await fc.assert(
      fc.asyncProperty(scenario, async ([forks, seed]) => {
        const branches = forks.map(({ from, length, gap }, index) =>
          branch(long.slice(0, from), slotsFrom(from + gap + 1, from + gap + length), { tag: index + 1 }),
        );
        const chains = [long.slice(0, 300), ...branches];
        const world = new World(700, [], seed);
        for (const [index, chain] of chains.entries()) world.connect(`${index}`, chain, { delay: 250 * (index % 2) });
        await world.run(40);
        expect([chains.every((chain) => world.holds(chain)), world.faults]).toEqual([true, []]);
      }),
      { seed: 5, numRuns: 15 },
    );
  });

  it("takes the lower chain of a minority when the engine refuses the majority's, and stays out of syncing", async () => {
    const minority = branch(long.slice(0, 100), slotsFrom(102, 160), { tag: 1 });
    const world = new World(700);
    world.chain.refusedRoot = long[100].root;
    for (const peer of "ABCD") world.connect(peer, long);
    for (const peer of "EF") world.connect(peer, minority);
    await world.run(1);
    expect(world.holds(minority)).toBe(true);
    for (let round = 0; round < 20; round++) {
      for (const peer of "ABCD") world.announce(peer);
      expect(world.sync.status().state).toBe("stalled");
      await world.run(10);
    }
    world.chain.refusedRoot = undefined;
    await world.run(65);
    expect([world.holds(long), world.faults]).toEqual([true, []]);
  });

  it("logs its progress, with the speed and the time left", async () => {
    const world = new World(700);
    world.connect("A", long, { delay: 1000 });
    await world.run(40);
    expect(world.logs.map(({ msg }) => msg)).toEqual([
      "Catching up with peers",
      "Catching up",
      "Catching up",
      "Caught up",
    ]);
    const { done, total, perSecond, timeLeft } = world.logs[1];
    expect([total, perSecond, timeLeft]).toEqual([700, done / 10, `${Math.ceil((700 - done) / perSecond)}s`]);
  });
});

describe("lookups", () => {
  const held = branch([], [100]);
  const chain = branch(held, [101, 102, 103]);
  const [, , parent, child] = chain;

  it("end in an import in every order of child, parent, payload and peers", async () => {
    const steps = [
      (world) => world.gossip(child.block),
      (world) => world.gossip(parent.block),
      (world) => world.gossip(child.envelope),
      (world) => world.connect("empty", held),
      (world) => world.connect("full", chain, { claims: held }),
    ];
    for (const order of permutations(steps)) {
      const world = new World(103, held);
      for (const step of order) {
        step(world);
        await world.run(0.5);
      }
      expect(world.holds(chain)).toBe(true);
    }
  });

  it("resume for a peer that comes after all others have been tried", async () => {
    const world = new World(103, held);
    world.connect("empty", held);
    world.gossip(child.block, "empty");
    await world.run(20);
    expect(world.requests).toHaveLength(MAX_ATTEMPTS);
    world.connect("full", chain, { claims: held });
    await world.run(0);
    expect(world.chain.hasBlock(child.root)).toBe(true);
  });

  it.each([
    ["stalls", () => "stall", []],
    ["sends another block", () => [held[0].block], ["liar lookup_wrong_block"]],
    ["forges the signature", (values) => values.map(forged), ["liar bad_signature"]],
  ])("try another peer when one %s", async (_name, tamper, faults) => {
    const world = new World(103, held);
    world.connect("liar", chain, { claims: held, tamper });
    world.connect("honest", chain, { claims: held });
    world.gossip(child.block, "liar");
    await world.run(16);
    expect([world.chain.hasBlock(child.root), world.faults]).toEqual([true, faults]);
  });

  it("hand a deep gap over to range sync", async () => {
    const live = branch(held, slotsFrom(101, 160));
    const world = new World(160, branch(held, [159], { tag: 1 }));
    world.connect("A", live, { claims: held });
    world.peers.get("A").claims = live;
    world.gossip(live.at(-1).block, "A");
    await world.run(5);
    expect(world.requests.filter(({ name }) => name === "blocksByRoot")).toHaveLength(MAX_DEPTH);
    expect(world.holds(live)).toBe(true);
  });

  it("are bounded for each peer, in all, and in time", () => {
    const lookups = new Lookups(() => false);
    const want = (index, peer) =>
      lookups.handle({ kind: "want", wanted: { kind: "block", root: `0x${index}` }, peer }, 0);
    for (let index = 0; index < 500; index++) want(index, "A");
    expect(lookups.size).toBe(MAX_LOOKUPS_PER_PEER);
    for (let index = 0; index < 500; index++) want(index, `peer ${index}`);
    expect(lookups.size).toBe(MAX_LOOKUPS);
    lookups.handle({ kind: "tick" }, 300_000);
    expect(lookups.size).toBe(0);
  });
});
