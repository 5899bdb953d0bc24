// Gwei products pass 2^53 at stakes that small networks never reach.
import { localSpec, UINT64_MAX } from "@cresset/spec";
import { defaultState } from "@cresset/state";
import { InvalidTransition, processEpoch } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { Random } from "../../../test-support/random-values.ts";
import { activeValidator, ETH } from "./states.ts";

const EPOCH = 1000;
const SLASHED_STAKE = 1_234_567n * ETH;
const least = (left: bigint, right: bigint) => (left < right ? left : right);
const less = (value, amount) => (value > amount ? value - amount : 0n);

function squareRoot(value) {
  let root = value;
  for (let next = (root + 1n) / 2n; next < root; next = (root + value / root) / 2n) root = next;
  return root;
}

/** The specification's epoch from Electra on, in bigints with mainnet's constants, for validators who are all active. */
function exactEpoch(rows, isLeaking) {
  const stakeOf = (some) => some.reduce((total, row) => total + row.effective, 0n);
  const voted = (row, flag) => !row.slashed && (row.flags >> flag) % 2 === 1;
  const total = stakeOf(rows);
  const stakes = [0, 1, 2].map((flag) => stakeOf(rows.filter((row) => voted(row, flag))));
  const perIncrement = (ETH * 64n) / squareRoot(total);
  return rows.map((row) => {
    let { balance, effective, score } = row;
    score = voted(row, 1) ? less(score, 1n) : score + 4n;
    if (!isLeaking) score = less(score, 16n);
    const base = (effective / ETH) * perIncrement;
    for (const [flag, weight] of [14n, 26n, 14n].entries()) {
      if (!voted(row, flag)) balance = less(balance, flag === 2 ? 0n : (base * weight) / 64n);
      else if (!isLeaking) balance += (base * weight * (stakes[flag] / ETH)) / ((total / ETH) * 64n);
    }
    if (!voted(row, 1)) balance = less(balance, (effective * score) / (4n * 2n ** 24n));
    if (row.slashed) balance = less(balance, (least(3n * SLASHED_STAKE, total) / (total / ETH)) * (effective / ETH));
    if (balance + ETH / 4n < effective || effective + (5n * ETH) / 4n < balance)
      effective = least(balance - (balance % ETH), 2048n * ETH);
    return `${balance} ${effective} ${score}`;
  });
}

function endOfEpoch(fork, rows, isLeaking) {
  const state = defaultState(localSpec({ preset: "mainnet", fork }), fork);
  state.slot = EPOCH * 32 + 31;
  state.finalizedCheckpoint = { epoch: BigInt(EPOCH - (isLeaking ? 500 : 3)), root: new Uint8Array(32) };
  state.slashings.setExact(7, SLASHED_STAKE);
  for (const { effective, balance, score, flags, slashed } of rows) {
    const leaving = { slashed, exitEpoch: BigInt(EPOCH + 9), withdrawableEpoch: BigInt(EPOCH + 4096) };
    state.validators.push(activeValidator(effective, slashed ? leaving : {}));
    state.balances.push(balance);
    state.inactivityScores.push(score);
    state.previousEpochParticipation.push(flags);
    state.currentEpochParticipation.push(0);
  }
  return state;
}

function outcomeOf(state) {
  processEpoch(state);
  const columns = [state.balances, state.validators.effectiveBalance, state.inactivityScores];
  return Array.from({ length: state.validators.length }, (_, index) =>
    columns.map((column) => column.getExact(index)).join(" "),
  );
}

function registry(count, scoreOf) {
  const random = new Random(22);
  return Array.from({ length: count }, () => {
    const effective = BigInt(2048 - random.below(90)) * ETH;
    const flags = random.below(4) === 0 ? random.below(8) : 7;
    const slashed = random.below(200) === 0;
    const balance = effective - ETH / 2n + BigInt(random.below(2e9));
    return { effective, balance, flags, slashed, score: scoreOf(random, !slashed && (flags & 2) !== 0) };
  });
}

const smallScore = (random) => BigInt(random.below(3) * random.below(40));
/** A missed target's score is multiplied by the effective balance, which must stay within a uint64. */
const hugeScore = (random, hasTarget) =>
  hasTarget ? random.pick([2n ** 52n, 2n ** 53n + 1n, UINT64_MAX]) : BigInt(random.below(9_000_000));

describe.each([
  ["electra", false],
  ["fulu", false],
  ["fulu", true],
  ["gloas", true],
])("an epoch of %s (leaking: %s) equals exact arithmetic", (fork, isLeaking) => {
  const expectExact = (rows) =>
    expect(outcomeOf(endOfEpoch(fork, rows, isLeaking))).toEqual(exactEpoch(rows, isLeaking));

  it("with 40 million ETH staked", () => {
    const rows = registry(20_000, smallScore);
    expect(rows.reduce((total, row) => total + row.effective, 0n)).toBeGreaterThan(40_000_000n * ETH);
    expectExact(rows);
  });

  it("with balances of 9,007,300 ETH, around 2^52 and 2^53 Gwei, and near zero", () => {
    const balances = [
      9_007_300n * ETH + 1n,
      2n ** 52n - 1n,
      2n ** 53n - 1n,
      2n ** 53n + 1n,
      2n ** 63n + 1n,
      0n,
      1n,
      300_000n,
    ];
    expectExact(
      registry(256, smallScore).map((row, index) =>
        index < 64 ? { ...row, balance: balances[index >> 3], flags: index % 8 } : row,
      ),
    );
  });

  it("with huge inactivity scores", () => {
    expectExact(registry(2000, hugeScore));
  });
});

describe("at the edge of the range", () => {
  const row = { effective: 2048n * ETH, balance: 2048n * ETH, flags: 7, slashed: false, score: 0n };

  it.each([
    [0n, 999n],
    [1n, 0n],
  ])("two thirds of 27 million ETH, less %s Gwei, justify epoch %s", (missing, justified) => {
    const stake = 9_000_000n * ETH;
    const rows = [
      { ...row, effective: stake },
      { ...row, effective: stake - missing },
      { ...row, effective: stake, flags: 0 },
    ];
    const state = endOfEpoch("electra", rows, true);
    processEpoch(state);
    expect(state.currentJustifiedCheckpoint.epoch).toBe(justified);
  });

  it.each([
    ["a penalty", { flags: 0, score: 2n ** 40n }],
    ["a score", { flags: 0, score: UINT64_MAX }],
    ["a balance", { balance: UINT64_MAX }],
  ])("%s that overflows a uint64 makes the epoch invalid", (_, change) => {
    expect(() => processEpoch(endOfEpoch("electra", [row, { ...row, ...change }], false))).toThrow(InvalidTransition);
  });
});
