import { createHash } from "node:crypto";
import {
  fromHex,
  hashLevels,
  hashPair,
  hashPairsInto,
  merkleBranchRoot,
  sha256,
  toHex,
  zeroRoot,
} from "@cresset/crypto";
import { describe, expect, it } from "vitest";
import { Random } from "../../../test-support/random-values.ts";

const random = new Random(1);
const plain = (...parts) => new Uint8Array(createHash("sha256").update(Buffer.concat(parts)).digest());
const parentsOf = (layer) =>
  new Uint8Array(
    Buffer.concat(
      Array.from({ length: layer.length / 64 }, (_, pair) => plain(layer.subarray(pair * 64, pair * 64 + 64))),
    ),
  );

describe("hashing", () => {
  it("hashes parts as one message", () => {
    expect(toHex(sha256(Buffer.from("a"), Buffer.from("bc")))).toBe(
      "0xba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
    );
  });

  it.each([0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 33, 1025])(
    "hashes %i pairs at once, in place and unaligned",
    (pairs) => {
      const input = random.bytes(pairs * 64 + 1).subarray(1);
      const expected = toHex(parentsOf(input));
      hashPairsInto(input, input.subarray(0, pairs * 32));
      expect(toHex(input.subarray(0, pairs * 32))).toBe(expected);
    },
  );

  it("reduces several subtrees to their roots", () => {
    const chunks = random.bytes(3 * 8 * 32);
    expect(hashLevels(chunks.slice(), 3)).toEqual(parentsOf(parentsOf(parentsOf(chunks))));
  });

  it("knows the roots of empty trees", () => {
    let root = new Uint8Array(32);
    for (let depth = 0; depth <= 40; depth++, root = plain(root, root))
      expect(toHex(zeroRoot(depth))).toBe(toHex(root));
  });

  it("leads a branch from its leaf to the root", () => {
    const [a, b, c, d] = Array.from({ length: 4 }, () => random.bytes(32));
    expect(toHex(merkleBranchRoot(c, [d, hashPair(a, b)], 2n))).toBe(toHex(plain(plain(a, b), plain(c, d))));
  });
});

describe("hex", () => {
  it("is read in either case, with or without its prefix", () => {
    for (const text of ["0xAb01", "0Xab01", "ab01"]) expect(fromHex(text, 2)).toEqual(Uint8Array.of(0xab, 1));
  });

  it.each(["0xab0", "0xabzz", "0x ab1", "0xab", "0xab0102"])("refuses %j for two bytes", (text) => {
    expect(() => fromHex(text, 2)).toThrow(RangeError);
  });
});
