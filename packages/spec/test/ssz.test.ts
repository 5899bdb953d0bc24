import { fromHex, toHex } from "@cresset/crypto";
import { FORK_NAMES, localSpec, narrow, ssz, UINT64_MAX, widen } from "@cresset/spec";
import { decodeStateOfFork } from "@cresset/state";
import { describe, expect, it } from "vitest";
import { Random, randomValue } from "../../../test-support/random-values.ts";
import { plainEncode, plainRoot } from "./plain-ssz.ts";

const spec = localSpec({ preset: "minimal", fork: "gloas" });
const { phase0, altair, electra, gloas } = spec.types;

describe.each([2n ** 53n + 1n, UINT64_MAX])("%s in every uint64 field", (number) => {
  const seen = new Set();

  it.each(FORK_NAMES)("is exact in SSZ, JSON and the root of every type that %s brings", (fork) => {
    for (const [name, type] of Object.entries(spec.types[fork]).filter(([, each]) => !seen.has(each))) {
      seen.add(type);
      let fields = 0;
      const uint64 = () => {
        fields++;
        return number;
      };
      const value = randomValue(type, new Random(21), { uint64 });
      const bytes = plainEncode(type, value);
      const decoded = type.deserialize(bytes);
      const json = JSON.stringify(type.toJson(decoded));
      expect(toHex(type.serialize(decoded)), name).toBe(toHex(bytes));
      expect(toHex(type.hashTreeRoot(decoded)), name).toBe(toHex(plainRoot(type, value)));
      expect(json.split(`"${number}"`).length - 1, name).toBe(fields);
      expect(toHex(type.serialize(type.fromJson(JSON.parse(json)))), name).toBe(toHex(bytes));
    }
  });

  it.each(FORK_NAMES)("is exact in the flat state of %s", (fork) => {
    const type = spec.types[fork].BeaconState;
    const value = randomValue(type, new Random(21), { uint64: () => number, listLength: 6 });
    const bytes = plainEncode(type, value);
    const state = decodeStateOfFork(spec, fork, bytes).clone();
    expect(toHex(state.root())).toBe(toHex(plainRoot(type, value)));
    expect(toHex(state.encode())).toBe(toHex(bytes));
    expect([state.exactSlot, state.balances.getExact(5), state.validators.get(5).exitEpoch]).toEqual([
      number,
      number,
      number,
    ]);
  });
});

describe("numbers", () => {
  it("have no field wider than a byte that is held in a double", () => {
    const isExact = (type) => {
      if (type.isBasic) return type.byteLength === 1 || typeof type.defaultValue() === "bigint";
      return Object.values(type.fields ?? (type.elementType ? [type.elementType] : [])).every(isExact);
    };
    const types = FORK_NAMES.flatMap((fork) => Object.entries(spec.types[fork]));
    expect(types.filter(([, type]) => !isExact(type)).map(([name]) => name)).toEqual([]);
  });

  it.each(
    ["", " 1", "-1", "+1", "0x10", "1e2", "1.5", "7 up", 1.5, -1, 2 ** 53, null, true, ["1"]].map((json) => [json]),
  )("refuse %j in JSON", (json) => {
    for (const type of [ssz.Uint8, ssz.Uint64, ssz.Uint256]) expect(() => type.fromJson(json), type.typeName).toThrow();
  });

  it("are refused past their type's range", () => {
    expect([ssz.Uint8.fromJson("255"), ssz.Uint64.fromJson(String(UINT64_MAX))]).toEqual([255, UINT64_MAX]);
    expect(() => ssz.Uint8.fromJson("256")).toThrow();
    expect(() => ssz.Uint64.fromJson(String(UINT64_MAX + 1n))).toThrow();
  });

  it("narrow to infinity only from 2^64-1, and never widen from a rounded number", () => {
    expect(widen(narrow(UINT64_MAX))).toBe(UINT64_MAX);
    for (const large of [2n ** 53n + 1n, UINT64_MAX - 1n]) expect(() => widen(narrow(large))).toThrow(RangeError);
  });
});

describe("bitfields", () => {
  const justification = phase0.BeaconState.fields.justificationBits;
  const classic = phase0.Attestation.fields.aggregationBits;
  const progressive = gloas.Attestation.fields.aggregationBits;

  it.each([
    ["a vector with a bit past its length", justification, "0x0f", "0x1f"],
    ["committee bits past the preset's committees", electra.Attestation.fields.committeeBits, "0x08", "0x10"],
    ["a short vector", altair.SyncAggregate.fields.syncCommitteeBits, "0xffffffff", "0xffffff"],
    ["a long vector", altair.SyncAggregate.fields.syncCommitteeBits, "0xffffffff", "0xffffffff00"],
    ["a list of no bytes", classic, "0x01", "0x"],
    ["a list without its end marker", classic, "0x01", "0x00"],
    ["a list with a trailing zero byte", classic, "0xff01", "0xff0100"],
    ["a list one bit over its limit", classic, `0x${"ff".repeat(256)}01`, `0x${"ff".repeat(256)}02`],
    ["a progressive list of no bytes", progressive, "0x01", "0x"],
    ["a progressive list without its end marker", progressive, "0x01", "0x00"],
    ["a progressive list with a trailing zero byte", progressive, "0xff01", "0xff0100"],
  ])("refuse %s, in SSZ and in JSON", (_, type, good, bad) => {
    expect(type.toJson(type.deserialize(fromHex(good)))).toBe(good);
    expect(toHex(type.serialize(type.fromJson(good)))).toBe(good);
    expect(() => type.deserialize(fromHex(bad))).toThrow();
    expect(() => type.fromJson(bad)).toThrow();
  });
});

describe("damaged messages", () => {
  it.each(["0xzz000000", "0x0000000", "0x000000", "0x0000000000", "0x 0000000", 0, [0, 0, 0, 0]].map((json) => [json]))(
    "refuse %j for four bytes",
    (json) => {
      expect(() => ssz.Bytes4.fromJson(json)).toThrow();
    },
  );

  it("refuse a boolean other than true and false", () => {
    expect(() => ssz.Bool.deserialize(Uint8Array.of(2))).toThrow();
    for (const json of ["true", 1, null]) expect(() => ssz.Bool.fromJson(json)).toThrow();
  });

  it.each([
    ["phase0", "Attestation"],
    ["phase0", "Validator"],
    ["fulu", "AttesterSlashing"],
    ["fulu", "ExecutionPayload"],
    ["gloas", "Attestation"],
    ["gloas", "ExecutionRequests"],
    ["gloas", "SignedExecutionPayloadEnvelope"],
    ["gloas", "SignedBeaconBlock"],
  ])("of %s's %s are refused, or are the one encoding of another value", (fork, name) => {
    const random = new Random(5);
    const type = spec.typeOf(fork, name);
    const whole = type.serialize(randomValue(type, random, { listLength: 1 }));
    let refused = 0;
    for (let position = 0; position < Math.min(whole.length, 800); position++) {
      const changed = [4, 255].map((step) => whole.with(position, whole[position] + step));
      for (const bytes of [...changed, whole.subarray(0, position)]) {
        let value: unknown;
        try {
          value = type.deserialize(bytes);
        } catch {
          refused++;
          continue;
        }
        expect(Buffer.compare(type.serialize(value), bytes), `byte ${position}`).toBe(0);
      }
    }
    expect(refused).toBeGreaterThan(0);
  });
});
