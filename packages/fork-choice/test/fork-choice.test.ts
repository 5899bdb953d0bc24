import { blockValidity, ForkChoice, ZERO_HASH } from "@cresset/fork-choice";
import { describe, expect, it } from "vitest";
import { empty, full, fulu, gloas, hashOf, rootOf, Scene, stakesOf } from "./fixtures.ts";

const range = (count) => Array.from({ length: count }, (_, index) => index);

describe("an anchor", () => {
  it("keeps its descendants viable when it lies mid-epoch and years behind the clock", () => {
    const scene = new Scene(fulu, { slot: 803 });
    scene.forkChoice.onTick(2 ** 31);
    scene.block("a", full("anchor"), 804);
    scene.block("b", full("a"), 809);
    expect(scene.forkChoice.findHead()).toEqual({ ...full("b"), viable: true });
    expect(scene.forkChoice.descendsFromFinalized(scene.node("b"))).toBe(true);
  });

  it("holds branches to the usual rule once the chain has justified past it", () => {
    const scene = new Scene(fulu, { slot: 803 });
    scene.block("stale", full("anchor"), 812);
    scene.block("a", full("anchor"), 810, { unrealizedJustified: { epoch: 101, root: rootOf("anchor") } });
    scene.vote("stale", 812, range(80));
    expect(scene.head).toEqual(full("stale"));
    scene.forkChoice.onTick(1_000_003);
    expect(scene.forkChoice.justified.epoch).toBe(101);
    expect(scene.head).toEqual(full("a"));
  });

  it("takes votes whose target is older than the anchor", () => {
    const scene = new Scene(fulu, { slot: 803 });
    expect(scene.vote("anchor", 803, [1]).kind).toBe("accept");
  });
});

it("tells apart weights past 2^53 Gwei that differ by less than a double can show", () => {
  const increments = [2 ** 31, 2 ** 31 + 5, 2 ** 31 + 2];
  const scene = new Scene(fulu, { stakes: stakesOf(increments) });
  scene.block("a", full("anchor"), 1);
  scene.vote("a", 1, [0, 1, 2]);
  scene.block("b", full("a"), 2, { arrival: 0 });
  scene.block("c", full("a"), 2);
  const total = (3n * 2n ** 31n + 7n) * 10n ** 9n;
  expect(scene.forkChoice.viableLeaves()).toContainEqual({ ...full("b"), weight: ((total / 8n) * 40n) / 100n });
  scene.vote("c", 8, [0, 1, 2]);
  expect(scene.forkChoice.viableLeaves()).toContainEqual({ ...full("c"), weight: total });
});

it("takes votes again after a clock that ran ahead is set right", () => {
  const scene = new Scene(fulu);
  scene.block("a", full("anchor"), 1);
  scene.forkChoice.onTick(1200);
  expect(scene.vote("a", 1, [0])).toMatchObject({ rule: "vote_too_old" });
  scene.forkChoice.onTick(2);
  expect(scene.vote("a", 1, [0]).kind).toBe("accept");
});

it("leaves a removed branch, even one that alone had justified and finalized the common chain", () => {
  const scene = new Scene(fulu);
  const [first, second] = [
    { epoch: 1, root: rootOf("a") },
    { epoch: 2, root: rootOf("bad") },
  ];
  scene.block("a", full("anchor"), 8);
  scene.block("bad", full("a"), 16);
  scene.block("good", full("a"), 17);
  scene.block("rival", full("a"), 18);
  scene.block("worse", full("bad"), 24, { justified: second, unrealizedJustified: second, finalized: first });
  scene.vote("worse", 24, range(50));
  scene.vote("rival", 24, [60]);
  scene.vote("good", 24, [61, 62]);
  scene.forkChoice.onTick(800);
  expect(scene.forkChoice.remove(rootOf("bad")).map(({ root }) => root)).toEqual([rootOf("bad"), rootOf("worse")]);
  expect(scene.forkChoice.justified).toEqual(first);
  expect(scene.forkChoice.viableLeaves()).toContainEqual({ ...full("good"), weight: 64n * 10n ** 9n });
  const restored = ForkChoice.decode(fulu, scene.forkChoice.encode());
  restored.setStakes(scene.forkChoice.stakes);
  expect(restored.findHead()).toEqual({ ...full("good"), viable: true });
});

describe("optimistic blocks", () => {
  function chain() {
    const scene = new Scene(fulu);
    scene.block("a", full("anchor"), 1);
    scene.block("b", full("a"), 2);
    scene.block("c", full("b"), 3);
    scene.block("side", full("a"), 4);
    scene.vote("c", 4, [0, 1]);
    return scene;
  }
  const validities = (scene) => ["a", "b", "c", "side"].map((name) => blockValidity(scene.node(name))[0]).join("");

  it("become valid with a descendant", () => {
    const scene = chain();
    scene.block("d", full("b"), 5, { payload: "valid" });
    expect(validities(scene)).toBe("vvoo");
  });

  it.each([
    ["an ancestor's hash", hashOf("a"), "oiio", "oiio"],
    ["the anchor's hash", hashOf("anchor"), "iiii", "iiii"],
    ["the zero hash", ZERO_HASH, "iiii", "iiii"],
    ["no hash", undefined, "ooio", "oooo"],
    ["an unknown hash", hashOf("unknown"), "ooio", "oooo"],
    ["the hash of another branch", hashOf("side"), "ooio", "oooo"],
  ])("are invalidated by %s", (_, latestValidHash, ofHead, ofChild) => {
    const [first, second] = [chain(), chain()];
    first.forkChoice.markInvalid(full("c"), latestValidHash);
    second.forkChoice.markInvalidChild(full("c"), latestValidHash);
    expect([validities(first), validities(second)]).toEqual([ofHead, ofChild]);
  });

  it("lend no weight to their ancestors once invalid", () => {
    const scene = chain();
    scene.vote("side", 4, [2]);
    expect(scene.head).toEqual(full("c"));
    scene.forkChoice.markInvalid(full("c"), undefined);
    expect(scene.head).toEqual(full("side"));
  });

  it("never lose a verdict of valid", () => {
    const scene = chain();
    scene.forkChoice.markValid(full("b"));
    scene.forkChoice.markInvalid(full("c"), hashOf("anchor"));
    expect(validities(scene)).toBe("vvio");
  });

  it("are optimistic again after a restart, so that another engine can judge them", () => {
    const scene = chain();
    scene.forkChoice.markInvalid(full("c"), hashOf("a"));
    scene.forkChoice = ForkChoice.decode(fulu, scene.forkChoice.encode());
    expect(validities(scene)).toBe("oooo");
  });
});

describe("optimistic Gloas payloads", () => {
  /** a(full) <- b(empty) <- c(full) <- d, and b(full) <- side. */
  function chain() {
    const scene = new Scene(gloas);
    const reveal = (name) => scene.forkChoice.onPayload(rootOf(name), "optimistic");
    scene.block("a", empty("anchor"), 1);
    reveal("a");
    scene.block("b", full("a"), 2);
    reveal("b");
    scene.block("c", empty("b"), 3);
    reveal("c");
    scene.block("side", full("b"), 4);
    scene.block("d", full("c"), 5);
    scene.vote("d", 6, [0, 1]);
    return scene;
  }
  const payloads = (scene) => ["a", "b", "c"].map((name) => scene.node(name).payload[0]).join("");
  const blocks = (scene) => ["a", "b", "c", "d", "side"].map((name) => blockValidity(scene.node(name))[0]).join("");

  it("become valid only along the chain of payloads", () => {
    const scene = chain();
    expect(blocks(scene)).toBe("voooo");
    scene.forkChoice.markValid(empty("d"));
    expect([payloads(scene), blocks(scene)]).toEqual(["vov", "vvvvo"]);
  });

  it("take with them the blocks on the full node, but not their own block", () => {
    const scene = chain();
    scene.forkChoice.markInvalid(empty("d"), hashOf("a"));
    expect([payloads(scene), blocks(scene)]).toEqual(["ooi", "vooio"]);
    scene.vote("c", 6, [2]);
    expect(scene.head).toEqual(empty("c"));
  });

  it("are all invalid after a latest valid hash from before the anchor", () => {
    const scene = chain();
    scene.forkChoice.markInvalid(full("c"), hashOf("before"));
    expect([payloads(scene), blocks(scene)]).toEqual(["iii", "viiii"]);
    expect(scene.head).toEqual(empty("a"));
  });
});

describe("a proposer", () => {
  it("does not build on a payload that most of the committee missed", () => {
    const scene = new Scene(gloas);
    scene.block("a", empty("anchor"), 1);
    scene.forkChoice.onPayload(rootOf("a"), "valid");
    const half = gloas.preset.PTC_SIZE / 2;
    const missed = { payloadPresent: false, blobDataAvailable: true };
    scene.forkChoice.onPayloadVote(rootOf("a"), range(half), missed);
    expect(scene.forkChoice.shouldBuildOnFull(full("a"), 2)).toBe(true);
    scene.forkChoice.onPayloadVote(rootOf("a"), [half], missed);
    expect(scene.forkChoice.shouldBuildOnFull(full("a"), 2)).toBe(false);
    expect(scene.forkChoice.shouldBuildOnFull(full("a"), 3)).toBe(true);
    expect(scene.forkChoice.shouldBuildOnFull(empty("a"), 3)).toBe(false);
  });

  it("re-orgs a late, weak head when on time, unless equivocators make it strong", () => {
    const scene = new Scene(gloas);
    scene.block("a", empty("anchor"), 1);
    scene.block("late", empty("a"), 2, { slotAttesters: Uint32Array.of(70, 71) });
    scene.vote("a", 2, range(17));
    expect(scene.forkChoice.proposerHead(empty("late"), 3, 0)).toEqual(empty("a"));
    expect(scene.forkChoice.proposerHead(empty("late"), 3, 2000)).toEqual(empty("late"));
    scene.forkChoice.onEquivocation([70, 71]);
    expect(scene.forkChoice.proposerHead(empty("late"), 3, 0)).toEqual(empty("late"));
  });
});

it("refuses stored bytes that are cut short, too long or of another version", () => {
  const scene = new Scene(gloas);
  scene.block("a", empty("anchor"), 1);
  scene.vote("a", 1, [3]);
  const bytes = scene.forkChoice.encode();
  for (let length = 0; length < bytes.length; length += 41) {
    expect(() => ForkChoice.decode(gloas, bytes.subarray(0, length))).toThrow(RangeError);
  }
  expect(() => ForkChoice.decode(gloas, Uint8Array.of(...bytes, 0))).toThrow("follow the end");
  expect(() => ForkChoice.decode(gloas, Uint8Array.of(2, ...bytes.subarray(1)))).toThrow("format 2");
});

it("a vote counts only once its slot is over", () => {
  const scene = new Scene(fulu);
  scene.block("a", full("anchor"), 1);
  const vote = scene.voteData(rootOf("a"), 1, 0);
  expect(scene.forkChoice.onAttestation(vote, [0])).toEqual({ kind: "wait", until: { kind: "slot", slot: 2 } });
  scene.forkChoice.onTick(2);
  expect(scene.forkChoice.onAttestation(vote, [0]).kind).toBe("accept");
});
