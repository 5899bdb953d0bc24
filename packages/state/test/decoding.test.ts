import { builtInNetwork, FORK_NAMES, localSpec, UINT64_MAX } from "@cresset/spec";
import { decodeState, StateDecodingError } from "@cresset/state";
import { describe, expect, it } from "vitest";
import { Random, randomValue } from "../../../test-support/random-values.ts";

describe.each(FORK_NAMES)("decoding a state of %s", (fork) => {
  const spec = localSpec({ preset: "minimal", fork });
  const type = spec.types[fork].BeaconState;
  const value = { ...randomValue(type, new Random(3), { listLength: 3 }), slot: 5n };
  value.fork.currentVersion = spec.forks[fork].version;
  const whole = type.serialize(value);

  function expectRefusal(bytes, cause, network = spec) {
    expect(() => decodeState(network, bytes)).toThrow(StateDecodingError);
    expect(() => decodeState(network, bytes)).toThrow(cause);
  }

  it("keeps nothing of the buffer that it read", () => {
    const buffer = Buffer.concat([Uint8Array.of(0), whole]).subarray(1);
    const state = decodeState(spec, buffer);
    buffer.fill(0xff);
    expect(Buffer.compare(state.encode(), whole)).toBe(0);
  });

  it("says that it is cut short", () => {
    for (const length of [0, 55, 56, 1000, type.minSize - 1, type.minSize + 1])
      expectRefusal(whole.subarray(0, length), /cut short/);
  });

  it("names the field that a lost or an added byte spoils", () => {
    expectRefusal(
      whole.subarray(0, whole.length - (fork === "phase0" || fork === "bellatrix" ? 100 : 1)),
      /\w+ is malformed|cut short/,
    );
    expectRefusal(Buffer.concat([whole, new Uint8Array(1001)]), /\w+ is malformed/);
  });

  it("names a list that is over its limit", () => {
    const eth1DataVotes = Array(type.fields.eth1DataVotes.limit + 1).fill(value.eth1Data);
    expectRefusal(
      type.serialize({ ...value, eth1DataVotes }),
      /eth1DataVotes is malformed: 33 elements are more than 32/,
    );
  });

  it("says that it is of another network or preset", () => {
    expectRefusal(whole, /no state of sepolia: at slot 5 it has fork version/, builtInNetwork("sepolia").spec);
    expectRefusal(
      Buffer.concat([whole, new Uint8Array(2 ** 22)]),
      /another preset/,
      localSpec({ preset: "mainnet", fork }),
    );
  });

  it("refuses a slot that no chain reaches, and balances that do not match the validators", () => {
    expectRefusal(type.serialize({ ...value, slot: UINT64_MAX }), /past any chain's/);
    expectRefusal(type.serialize({ ...value, balances: [1n] }), /3 validators, but 1 balances/);
  });

  it("gives no other error for random damage, and accepts only what it encodes again", () => {
    const random = new Random(4);
    const outcomes = new Set();
    const view = new DataView(whole.buffer);
    // Offsets are a small part of a state, so half of the damage is aimed at what looks like one.
    const offsets = [...whole.keys()].filter(
      (at) => at + 4 <= whole.length && view.getUint32(at, true) <= whole.length,
    );
    for (let round = 0; round < 200; round++) {
      const bytes = whole.slice(0, round % 10 === 0 ? random.below(whole.length) : whole.length);
      bytes[round % 2 === 0 ? random.below(whole.length) : random.pick(offsets) + random.below(2)] ^=
        1 + random.below(255);
      let encoded: Uint8Array;
      try {
        encoded = decodeState(spec, bytes).encode();
      } catch (error) {
        expect(error).toBeInstanceOf(StateDecodingError);
        outcomes.add("refused");
        continue;
      }
      expect(Buffer.compare(encoded, bytes)).toBe(0);
      outcomes.add("accepted");
    }
    expect(outcomes.size).toBe(2);
  });
});
