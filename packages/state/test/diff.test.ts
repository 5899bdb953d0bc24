import { sha256, toHex } from "@cresset/crypto";
import { FORK_NAMES, localSpec } from "@cresset/spec";
import {
  applyDiff,
  carryOver,
  defaultState,
  encodeDiff,
  imageOf,
  StateDecodingError,
  stateOfImage,
} from "@cresset/state";
import fc from "fast-check";
import { expect, it } from "vitest";

const spec = localSpec({ preset: "minimal", fork: "fulu" });
const hashOf = (number) => sha256(Buffer.from(String(number)));
const uint64 = fc.oneof(fc.bigInt(0n, 2n ** 64n - 1n), fc.constantFrom(0n, 2n ** 32n - 1n, 2n ** 63n, 2n ** 64n - 1n));

function grow(state, count) {
  while (state.validators.length < count) {
    const index = state.validators.length;
    const pubkey = Uint8Array.of(...hashOf(index), ...hashOf(-index).subarray(16));
    state.validators.push({ ...spec.types.phase0.Validator.defaultValue(), pubkey, exitEpoch: 2n ** 64n - 1n });
    state.balances.push(32_000_000_000n + BigInt(index * 7919));
    state.previousEpochParticipation?.push(index % 8);
  }
  return state;
}

const deposit = (number) => ({
  ...spec.types.electra.PendingDeposit.defaultValue(),
  withdrawalCredentials: hashOf(number),
  signature: Uint8Array.of(...hashOf(number + 0.1), ...hashOf(number + 0.2), ...hashOf(number + 0.3)),
});

async function sizeOfDiff(state, base) {
  let size = 0;
  for await (const frame of encodeDiff(imageOf(state), imageOf(base))) size += frame.length;
  return size;
}

const states = fc
  .record({
    fork: fc.constantFrom(...FORK_NAMES),
    count: fc.oneof(fc.nat(1500), fc.constantFrom(0, 1, 85, 128, 341, 340, 512, 1024, 1364, 1365)),
    changes: fc.array(fc.tuple(fc.nat(), uint64), { maxLength: 40 }),
    queue: fc.tuple(fc.nat(60), fc.nat(60)),
  })
  .map(({ fork, count, changes, queue: [first, length] }) => {
    const state = grow(defaultState(spec, fork), count);
    for (const [place, value] of count === 0 ? [] : changes) {
      state.balances.setExact(place % count, value);
      state.validators.exitEpoch.setExact((place >>> 4) % count, value);
      state.validators.setWithdrawalCredentials((place >>> 8) % count, hashOf(value));
      state.randaoMixes.set(place % state.randaoMixes.length, hashOf(place));
      state.eth1DepositIndex = value;
    }
    for (let number = first; number < first + length; number++) state.pendingDeposits?.push(deposit(number));
    return state;
  });

it("gives back any state, from any base and beside any other, and changes neither", async () => {
  const cases = fc.asyncProperty(states, fc.option(states), fc.option(states), async (state, base, like) => {
    const others = [base, like].filter(Boolean);
    const before = others.map((other) => [toHex(other.root()), toHex(sha256(other.encode()))]);
    const under = base ? imageOf(base) : undefined;
    const image = await applyDiff(encodeDiff(imageOf(state), under), under, like ? imageOf(like) : undefined);
    const copy = stateOfImage(spec, image, like ?? undefined);
    expect(Buffer.compare(copy.encode(), state.encode())).toBe(0);
    expect(toHex(copy.root())).toBe(toHex(state.root()));
    expect(toHex(grow(copy, 1600).root())).toBe(toHex(grow(state, 1600).root()));
    expect(others.map((other) => [toHex(other.root()), toHex(sha256(other.encode()))])).toEqual(before);
  });
  await fc.assert(cases, { seed: 8, numRuns: 150 });
});

it("costs what changed, also across a fork and for a queue that has moved", async () => {
  const base = grow(defaultState(spec, "fulu"), 30_000);
  for (let number = 0; number < 2000; number++) base.pendingDeposits.push(deposit(number));
  const unchanged = await sizeOfDiff(base, base);
  expect(unchanged).toBeLessThan(1000);

  const next = carryOver(base, "gloas");
  next.pendingDeposits = next.pendingDeposits.shifted(16, [deposit(-1)]);
  for (let index = 0; index < 30_000; index++) {
    next.balances.set(index, next.balances.get(index) + (hashOf(index)[0] < 8 ? -6000 : 9000));
  }
  expect(await sizeOfDiff(next, base)).toBeLessThan(8000);
  const image = await applyDiff(encodeDiff(imageOf(base)));
  expect(toHex(stateOfImage(spec, image).root())).toBe(toHex(base.root()));
});

it.each([
  ["pendingDeposits", { elementBytes: 2 }, /elements of 2 bytes/],
  ["balances", { elementBytes: 4 }, /elements of 4 bytes/],
  ["validators.exitEpoch", { byteLength: 8 }, /differ in length/],
])("refuses an image whose lane %s does not fit its column", (name, change, problem) => {
  const { fork, lanes } = imageOf(grow(defaultState(spec, "fulu"), 3));
  const read = () => stateOfImage(spec, { fork, lanes: new Map(lanes).set(name, { ...lanes.get(name), ...change }) });
  expect(read).toThrow(StateDecodingError);
  expect(read).toThrow(problem);
});
