import { Tree } from "@chainsafe/persistent-merkle-tree";
import { bytesEqual, merkleBranchRoot, toHex } from "@cresset/crypto";
import { FORK_NAMES, localSpec, UINT64_MAX } from "@cresset/spec";
import { describe, expect, test } from "vitest";
import { Random, randomValue } from "../../../test-support/random-values.ts";
import { carryOver, decodeStateOfFork, defaultState, StateRangeError } from "../src/index.ts";

const spec = localSpec({ preset: "minimal", fork: "phase0" });

// In chunks: the edges of pages and groups (128), of batches (4096), and of progressive subtrees.
const BOUNDARIES = [0, 1, 5, 21, 85, 128, 213, 256, 341, 512, 1365, 4096];

const COLUMNS = {
  balances: { perChunk: 4, set: (column, index, value) => column.setExact(index, value) },
  currentEpochParticipation: { perChunk: 32, set: (column, index, value) => column.set(index, value) },
  pendingDeposits: { perChunk: 1, set: (column, index, value) => column.set(index, value) },
  validators: {
    perChunk: 1,
    set: (column, index, value, old) => {
      value.pubkey = old.pubkey;
      value.slashed ||= old.slashed;
      if (value.slashed) column.setSlashed(index);
      column.setWithdrawalCredentials(index, value.withdrawalCredentials);
      for (const name of Object.keys(value).filter((key) => typeof value[key] === "bigint")) {
        column[name].setExact(index, value[name]);
      }
    },
  },
};

function encoded(column) {
  const bytes = new Uint8Array(column.byteLength);
  column.encodeInto(bytes);
  return bytes;
}

function stateWith(fork, fields) {
  const type = spec.types[fork].BeaconState;
  return decodeStateOfFork(spec, fork, type.serialize({ ...type.defaultValue(), ...fields }));
}

describe.each(["fulu", "gloas"])("columns of a %s state agree with the SSZ library", (fork) => {
  describe.each(Object.entries(COLUMNS))("%s", (name, { perChunk, set }) => {
    const type = spec.types[fork].BeaconState.fields[name];

    test.each(BOUNDARIES)("while clones append and write around chunk %i", (boundary) => {
      const random = new Random(boundary + 1);
      const element = () => randomValue(type.elementType, random);
      const initial = Array.from({ length: Math.max(0, boundary * perChunk - 2) }, element);
      const versions = [{ column: stateWith(fork, { [name]: initial })[name], model: initial }];

      for (let step = 0; step < 8; step++) {
        const parent = step % 3 === 2 ? random.pick(versions) : versions.at(-1);
        const child = { column: parent.column.clone(), model: [...parent.model] };
        versions.push(child);
        // Writing to the parent as well shows that neither side sees the other's changes.
        for (const { column, model } of step % 2 === 0 ? [child] : [child, parent]) {
          model.push(element());
          column.push(model.at(-1));
          const [index, value] = [random.below(model.length), element()];
          set(column, index, value, model[index]);
          model[index] = value;
          if (random.below(2) === 0) expect(toHex(column.root())).toBe(toHex(type.hashTreeRoot(model)));
        }
      }
      for (const { column, model } of versions) {
        expect(toHex(column.root())).toBe(toHex(type.hashTreeRoot(model)));
        expect(bytesEqual(encoded(column), type.serialize(model))).toBe(true);
      }
    });

    test("when appends cross many subtrees between two roots", () => {
      const random = new Random(7);
      const column = defaultState(spec, fork)[name];
      const model = [];
      for (const chunks of [0, 2, 90, 700, 1400]) {
        while (model.length < chunks * perChunk) {
          model.push(randomValue(type.elementType, random));
          column.push(model.at(-1));
        }
        expect(toHex(column.root())).toBe(toHex(type.hashTreeRoot(model)));
      }
    });
  });
});

describe.each(FORK_NAMES)("a random %s state", (fork) => {
  const type = spec.types[fork].BeaconState;
  const value = randomValue(type, new Random(3), { listLength: 400 });
  const bytes = type.serialize(value);
  const state = decodeStateOfFork(spec, fork, bytes);

  test("hashes and encodes as the SSZ library does", () => {
    expect(toHex(state.root())).toBe(toHex(type.hashTreeRoot(value)));
    expect(bytesEqual(state.encode(), bytes)).toBe(true);
  });

  test("proves the same nodes as the SSZ library, down into single elements", () => {
    const tree = new Tree(type.value_toTree(value));
    const paths = [
      ["slot"],
      ["finalizedCheckpoint", "root"],
      ["blockRoots", 63],
      ["validators"],
      ...[0, 1, 84, 85, 127, 128, 341, 399].flatMap((index) => [
        ["validators", index],
        ["validators", index, "exitEpoch"],
        ["balances", index],
      ]),
    ];
    for (const path of paths) {
      const { gindex } = type.getPathInfo(path);
      const { leaf, branch } = state.proof(gindex);
      expect(branch.map(toHex), path.join(".")).toEqual(tree.getSingleProof(gindex).map(toHex));
      expect(toHex(merkleBranchRoot(leaf, branch, gindex))).toBe(toHex(state.root()));
    }
  });
});

test("lists keep their elements when Gloas makes them progressive", () => {
  const random = new Random(11);
  const { validators, balances } = randomValue(spec.types.fulu.BeaconState, random, { listLength: 600 });
  const before = stateWith("fulu", { validators, balances });
  const rootBefore = toHex(before.root());
  const after = carryOver(before, "gloas");
  expect(toHex(after.root())).toBe(toHex(stateWith("gloas", { validators, balances }).root()));
  after.balances.set(3, 1);
  expect(toHex(before.root())).toBe(rootBefore);
});

test("a queue that is shifted equals the shorter list", () => {
  const type = spec.types.gloas.BeaconState.fields.pendingDeposits;
  const deposits = randomValue(type, new Random(5), { listLength: 200 });
  const queue = stateWith("gloas", { pendingDeposits: deposits }).pendingDeposits.shifted(17, [deposits[0]]);
  expect(toHex(queue.root())).toBe(toHex(type.hashTreeRoot([...deposits.slice(17), deposits[0]])));
  expect(queue.indicesWhere("signature", deposits[20].signature)).toEqual([3]);
});

test("numbers are narrowed on reading, but never rounded on writing", () => {
  const { balances } = stateWith("fulu", { balances: [2n ** 53n - 1n, UINT64_MAX, UINT64_MAX - 1n] });
  expect([0, 1, 2].map((index) => balances.get(index))).toEqual([2 ** 53 - 1, Infinity, 2 ** 64]);
  expect(() => balances.set(0, 2 ** 53)).toThrow(StateRangeError);
  expect(() => balances.setExact(0, UINT64_MAX + 1n)).toThrow(StateRangeError);
  expect(() => balances.get(3)).toThrow("balances has no element 3");
});

test("a full list refuses another element", () => {
  const { pendingConsolidations } = defaultState(spec, "electra");
  const push = () => pendingConsolidations.push({ sourceIndex: 1n, targetIndex: 2n });
  for (let count = 0; count < spec.preset.PENDING_CONSOLIDATIONS_LIMIT; count++) push();
  expect(push).toThrow("pendingConsolidations is full");
});

describe.each(["fulu", "gloas"])("hashes that a %s state keeps from one root to the next", (fork) => {
  const { fields } = spec.types[fork].BeaconState;

  test("follow scattered writes to the same groups, on several branches", () => {
    const random = new Random(5);
    const initial = Array.from({ length: 6000 }, (_, index) => BigInt(index));
    const versions = [{ column: stateWith(fork, { balances: initial }).balances, model: initial }];
    for (let step = 0; step < 60; step++) {
      const parent = random.pick(versions.slice(-3));
      const { column, model } = { column: parent.column.clone(), model: [...parent.model] };
      for (let write = 0; write < 1 + (step % 9); write++) {
        const index = random.below(model.length);
        model[index] = BigInt(step);
        column.set(index, step);
      }
      for (let added = 0; added < 13 * (step % 4); added++) column.push(BigInt(model.push(BigInt(model.length + 1))));
      if (step % 5 > 0) expect(toHex(column.root())).toBe(toHex(fields.balances.hashTreeRoot(model)));
      versions.push({ column, model });
    }
  });

  test("follow a queue that moves up, grows and is written", () => {
    const random = new Random(6);
    const deposit = () => randomValue(fields.pendingDeposits.elementType, random);
    let model = Array.from({ length: 700 }, deposit);
    let column = stateWith(fork, { pendingDeposits: model }).pendingDeposits;
    for (let step = 0; step < 12; step++) {
      const [count, added] = [random.below(40), Array.from({ length: step % 3 }, deposit)];
      column = column.clone().shifted(count, added);
      model = [...model.slice(count), ...added, deposit()];
      column.push(model.at(-1));
      if (step % 4 === 1) {
        model[step] = deposit();
        column.set(step, model[step]);
      }
      expect(toHex(column.root())).toBe(toHex(fields.pendingDeposits.hashTreeRoot(model)));
    }
  });
});
