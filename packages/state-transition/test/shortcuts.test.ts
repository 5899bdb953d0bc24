// What a state carries forward to spare work must equal what the work would give.
import { aggregateSignatures, BlsPool, SecretKey, sha256, verifySets } from "@cresset/crypto";
import { BitArray, localSpec, UINT64_MAX } from "@cresset/spec";
import { decodeStateOfFork, defaultState } from "@cresset/state";
import { expect, it, onTestFinished } from "vitest";
import { Random } from "../../../test-support/random-values.ts";
import { findActiveIndices } from "../src/committees/active-set.ts";
import { finishShuffle, startShuffle } from "../src/committees/shuffle-job.ts";
import { stakeOf } from "../src/increments.ts";
import {
  attestingIndices,
  cachesOf,
  committeeSignatureSet,
  processSlots,
  processSlotsPausing,
  shufflingAt,
  sumCommitteeKeys,
  unshuffleList,
} from "../src/index.ts";
import { addVotes, targetStake } from "../src/voting-stake.ts";
import { activeValidator, ETH, genesisOf, KEYS } from "./states.ts";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const range = (length) => [...Array(length).keys()];

function stateOf(count, epoch) {
  const state = defaultState(spec, "fulu");
  state.slot = spec.startSlot(epoch);
  for (let index = 0; index < count; index++) {
    state.validators.push(activeValidator(32n * ETH));
    state.currentEpochParticipation.push(0);
  }
  return state;
}

it("finds who is active, and their stake, while the registry changes and epochs are asked for in any order", () => {
  const random = new Random(1);
  const states = [stateOf(1500, 10)];
  for (let step = 0; step < 200; step++) {
    const state = step % 2 === 0 ? random.pick(states.slice(-3)).clone() : states.at(-1);
    const { validators } = state;
    const [index, epoch] = [random.below(validators.length), random.below(20)];
    random.pick([
      () => validators.activationEpoch.setExact(index, random.pick([BigInt(random.below(20)), UINT64_MAX])),
      () => validators.exitEpoch.setExact(index, random.pick([BigInt(random.below(20)), 2n ** 32n])),
      () =>
        validators.effectiveBalance.setExact(index, random.pick([0n, 2048n * ETH, ETH + 1n, 65_535n * ETH, 2n ** 60n])),
      () => validators.push(activeValidator(ETH)),
      () => undefined,
    ])();
    const active = range(validators.length).filter(
      (each) => validators.activationEpoch.get(each) <= epoch && epoch < validators.exitEpoch.get(each),
    );
    expect(findActiveIndices(state, epoch).join()).toBe(active.join());
    expect(stakeOf(state, Uint32Array.from(active))).toBe(
      active.reduce((sum, each) => sum + validators.effectiveBalance.getExact(each), 0n),
    );
    states.push(state);
  }
});

it("keeps the target's stake through repeated votes, slashings, new balances and writes behind its back", () => {
  const random = new Random(2);
  let state = stateOf(200, 10);
  for (let step = 0; step < 300; step++) {
    state = state.clone();
    const { validators, currentEpochParticipation: flags } = state;
    const index = random.below(200);
    addVotes(state, flags, 10, Uint32Array.from(new Set([index, random.below(200)])), random.below(8));
    if (step % 7 === 0) validators.setSlashed(random.below(200));
    if (step % 11 === 0) validators.effectiveBalance.setExact(index, 7n * ETH);
    if (step % 13 === 0) flags.set(index, 0);
    const voters = range(200).filter((each) => flags.get(each) & 2 && !validators.isSlashed(each));
    const stake = voters.reduce((sum, each) => sum + validators.effectiveBalance.getExact(each), 0n);
    expect(targetStake(state, flags, 10)).toBe(stake === 0n ? ETH : stake);
  }
});

it("verifies an aggregate by its committee's sum only if exactly its attesters have signed", async () => {
  const state = genesisOf("fulu");
  const { keyTable } = cachesOf(state);
  const pool = new BlsPool(keyTable, 1);
  onTestFinished(() => pool.close());
  await sumCommitteeKeys(state, 3, pool);
  const committee = [...shufflingAt(state, 0).committee(3, 0)];
  const message = sha256(Uint8Array.of(1));
  const seatsIn = (mask) => committee.map((_, seat) => ((mask >> seat) & 1) === 1);
  const signatures = committee.map((member) => KEYS[member].sign(message));
  for (const claimed of [0b1111, 0b1011, 0b0111, 0b0011]) {
    for (const signed of [0b1111, 0b1011, 0b0111, 0b0011, 0b0100]) {
      const attestation = {
        data: { slot: 3n, index: 0n },
        aggregationBits: BitArray.fromBoolArray(seatsIn(claimed)),
        signature: aggregateSignatures(signatures.filter((_, seat) => seatsIn(signed)[seat])),
      };
      const set = committeeSignatureSet(
        state,
        attestation,
        attestingIndices(shufflingAt(state, 0), attestation),
        message,
      );
      expect(set.groups !== undefined).toBe(claimed !== 0b0011);
      expect(verifySets([set], keyTable)).toEqual([claimed === signed]);
    }
  }
});

it("gives no sum for keys that cancel, and takes off absentees whose keys do", async () => {
  const { keyTable } = cachesOf(stateOf(0, 0));
  const key = new SecretKey(new Uint8Array(32).fill(1));
  const opposite = Uint8Array.of(KEYS[0].publicKey[0] ^ 0x20, ...KEYS[0].publicKey.subarray(1));
  for (const [index, each] of [KEYS[0].publicKey, opposite, key.publicKey].entries()) keyTable.store(index, each);
  const pool = new BlsPool(keyTable, 1);
  onTestFinished(() => pool.close());
  const [none, unknown, sum] = await pool.sumKeys([Uint32Array.of(0, 1), Uint32Array.of(9), Uint32Array.of(0, 1, 2)]);
  expect([none, unknown]).toEqual([undefined, undefined]);
  const message = new Uint8Array(32);
  const without = (...absent) => ({
    indices: new Uint32Array(0),
    publicKeys: [],
    groups: { sums: [sum], absent: Uint32Array.from(absent) },
    message,
    signature: key.sign(message),
  });
  expect(await pool.verify([without(0, 1), without(0), without(2)])).toEqual([true, false, false]);
});

it("gives the same order whichever thread shuffles", async () => {
  const [items, seed] = [Uint32Array.from(range(5000)), sha256(Uint8Array.of(3))];
  const [left, taken] = [startShuffle(items, seed, 90), startShuffle(items, seed, 90)];
  expect(finishShuffle(taken).join()).toBe(unshuffleList(items, seed, 90).join());
  await expect.poll(() => Atomics.load(left.status, 0), { timeout: 60_000 }).not.toBe(0);
  expect(finishShuffle(left).join()).toBe(unshuffleList(items, seed, 90).join());
});

it("comes to the same state across a fork when it pauses within each epoch", async () => {
  const state = genesisOf("fulu", { forkEpochs: { gloas: 2 } });
  let pauses = 0;
  const paused = await processSlotsPausing(state.clone(), 25, async () => pauses++);
  expect(paused.root()).toEqual(processSlots(state, 25).root());
  expect([paused.forkName, pauses]).toEqual(["gloas", 19]);
});

it("gives a large registry, whose shuffle begins before the epoch's steps, the committees that follow from its result", () => {
  const state = stateOf(66_000, 10);
  for (let index = 0; index < 66_000; index++) {
    state.balances.push(index % 1000 === 0 ? ETH : 32n * ETH);
    state.previousEpochParticipation.push(7);
    state.inactivityScores.push(0n);
  }
  state.validators.exitEpoch.set(5, 12);
  processSlots(state, spec.startSlot(11));
  const fresh = decodeStateOfFork(spec, "fulu", state.encode());
  expect(shufflingAt(state, 12).job).toBeDefined();
  expect(shufflingAt(state, 12).shuffled.join()).toBe(shufflingAt(fresh, 12).shuffled.join());
});
