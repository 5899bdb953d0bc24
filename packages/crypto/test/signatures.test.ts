import { inspect } from "node:util";
import * as blst from "@chainsafe/blst";
import {
  aggregatePublicKeys,
  aggregateSignatures,
  BlsPool,
  G2_POINT_AT_INFINITY,
  inlineVerifier,
  interopSecretKey,
  KeyTable,
  SecretKey,
  sha256,
  singleKeySet,
  toHex,
  verifySignature,
} from "@cresset/crypto";
import { afterAll, describe, expect, it } from "vitest";

const keys = Array.from({ length: 8 }, (_, index) => interopSecretKey(index));
const SECOND_SEGMENT = 65_536;
const INFINITE_KEY = Uint8Array.of(0xc0, ...new Uint8Array(47));
/** No point of the curve has x = 1; x = 4 gives one outside the subgroup. */
const OFF_CURVE_KEY = Uint8Array.of(0x80, ...new Uint8Array(46), 1);
const OUTSIDE_SUBGROUP_KEY = Uint8Array.of(0x80, ...new Uint8Array(46), 4);
const negated = (point) => Uint8Array.of(point[0] ^ 0x20, ...point.subarray(1));

function filledTable() {
  const table = new KeyTable();
  for (const [index, key] of keys.entries()) table.store(index, key.publicKey);
  return table;
}

function signedBy(indices, signers = indices.map((index) => keys[index])) {
  const message = sha256(Uint8Array.from(indices));
  const signature = aggregateSignatures(signers.map((key) => key.sign(message)));
  return { indices: Uint32Array.from(indices), publicKeys: [], message, signature };
}

describe.each(["on worker threads", "on the calling thread"])("verifying %s", (where) => {
  const table = filledTable();
  const pool = new BlsPool(table, 2);
  const verifier = where === "on worker threads" ? pool : inlineVerifier(table);
  const good = signedBy([0]);
  afterAll(() => pool.close());

  it("accepts single, aggregate, repeated and outside keys, and an empty batch", async () => {
    const mixed = { ...signedBy([1], [keys[1], keys[7]]), publicKeys: [keys[7].publicKey] };
    expect(await verifier.verify([good, signedBy([1, 2, 3]), signedBy([4, 4, 5]), mixed])).toEqual([
      true,
      true,
      true,
      true,
    ]);
    expect(await verifier.verify([])).toEqual([]);
  });

  it("finds the one bad set among good ones, wherever it is", async () => {
    const sets = [[0], [1, 2], [3], [4, 5, 6], [7]].map((indices) => signedBy(indices));
    for (const bad of sets.keys()) {
      const batch = sets.with(bad, { ...sets[bad], message: new Uint8Array(32) });
      expect(await verifier.verify(batch)).toEqual(sets.map((_, position) => position !== bad));
    }
  });

  it("refuses wrong signatures whose sum is right", async () => {
    const other = signedBy([1]);
    const swapped = [
      { ...good, signature: other.signature },
      { ...other, signature: good.signature },
    ];
    expect(await verifier.verify([...swapped, ...swapped])).toEqual([false, false, false, false]);
  });

  it.each([
    ["a signature that is no point", { signature: new Uint8Array(96).fill(0x9f) }],
    ["a signature of zeros", { signature: new Uint8Array(96) }],
    ["a short signature", { signature: good.signature.subarray(1) }],
    ["the signature at infinity", { signature: G2_POINT_AT_INFINITY }],
    ["no keys", { indices: new Uint32Array(0), signature: G2_POINT_AT_INFINITY }],
    ["a key that was never stored", { indices: Uint32Array.of(0, 999_999) }],
    ["a key off the curve", { publicKeys: [OFF_CURVE_KEY] }],
    ["a key outside the subgroup", { publicKeys: [OUTSIDE_SUBGROUP_KEY] }],
    ["the key at infinity beside the signer's", { publicKeys: [INFINITE_KEY] }],
    ["keys that cancel out", { publicKeys: [negated(keys[0].publicKey)], signature: G2_POINT_AT_INFINITY }],
  ])("refuses a set with %s, and only that set", async (_, change) => {
    expect(await verifier.verify([good, { ...good, ...change }, good, good])).toEqual([true, false, true, true]);
    expect(await verifier.verify([{ ...good, ...change }])).toEqual([false]);
  });

  it("sees keys stored after it started, in a new segment too", async () => {
    await verifier.verify([good, good]);
    const [near, far] = [interopSecretKey(100), interopSecretKey(101)];
    table.store(100, near.publicKey);
    table.store(SECOND_SEGMENT + 1, far.publicKey);
    const sets = [
      signedBy([100], [near]),
      signedBy([SECOND_SEGMENT + 1], [far]),
      signedBy([0, SECOND_SEGMENT + 1], [keys[0], far]),
    ];
    expect(await verifier.verify(sets)).toEqual([true, true, true]);
  });
});

describe("the pool", () => {
  it("decompresses ahead of time, past keys that are no points", async () => {
    const table = filledTable();
    table.store(8, OFF_CURVE_KEY);
    const pool = new BlsPool(table, 1);
    await pool.decompress(Uint32Array.of(8, 9, 1));
    const y = blst.PublicKey.fromBytes(keys[1].publicKey).toBytes(false).subarray(48);
    expect(toHex(table.segmentsFrom(0)[0].subarray(96 + 48, 2 * 96))).toBe(toHex(y));
    expect(await pool.verify([signedBy([1]), signedBy([1, 8], [keys[1]])])).toEqual([true, false]);
    await pool.close();
  });

  it("fails running, waiting and later work once it is closed", async () => {
    const pool = new BlsPool(filledTable(), 1);
    const unfinished = Promise.allSettled([pool.verify([signedBy([0])]), pool.verify([signedBy([1])])]);
    await pool.close();
    expect((await unfinished).map(({ reason }) => reason?.message)).toEqual(Array(2).fill("the worker pool is closed"));
    await expect(pool.verify([signedBy([0])])).rejects.toThrow("closed");
  });
});

describe("the key table", () => {
  it("gives blst's uncompressed form for either sign, on both sides of a segment's end", () => {
    const table = new KeyTable();
    for (const [offset, key] of keys.flatMap(({ publicKey }) => [publicKey, negated(publicKey)]).entries()) {
      const index = SECOND_SEGMENT - 8 + offset;
      table.store(index, key);
      const expected = toHex(blst.PublicKey.fromBytes(key).toBytes(false));
      expect([toHex(table.uncompressed(index)), toHex(table.uncompressed(index))]).toEqual([expected, expected]);
    }
    expect(table.has(SECOND_SEGMENT - 9)).toBe(false);
  });

  it("keeps the first key of a slot", () => {
    const table = filledTable();
    table.store(0, keys[1].publicKey);
    expect(table.uncompressed(0)).toEqual(filledTable().uncompressed(0));
  });

  it("throws for a key that is missing, infinite, off the curve or not in compressed form", () => {
    const table = new KeyTable();
    const unflagged = Uint8Array.of(keys[0].publicKey[0] & 0x1f, ...keys[0].publicKey.subarray(1));
    for (const [index, key] of [INFINITE_KEY, OFF_CURVE_KEY, unflagged].entries()) table.store(index, key);
    for (const index of [0, 1, 2, 3]) expect(() => table.uncompressed(index)).toThrow();
  });
});

describe("single keys", () => {
  it("verify under their aggregate", async () => {
    const { message, signature } = signedBy([0, 1]);
    const sum = aggregatePublicKeys([keys[0].publicKey, keys[1].publicKey]);
    expect(verifySignature(sum, message, signature)).toBe(true);
    expect(await inlineVerifier(new KeyTable()).verify([singleKeySet(sum, message, signature)])).toEqual([true]);
    expect(verifySignature(keys[0].publicKey, message, signature)).toBe(false);
    expect(verifySignature(INFINITE_KEY, message, G2_POINT_AT_INFINITY)).toBe(false);
  });

  it("cannot be aggregated if there is none, or one is not valid", () => {
    for (const bad of [[], [INFINITE_KEY], [OUTSIDE_SUBGROUP_KEY]]) expect(() => aggregatePublicKeys(bad)).toThrow();
  });

  it("show nothing but the public key when printed", () => {
    const key = new SecretKey(new Uint8Array(32).fill(7));
    expect(inspect(key)).toBe(`SecretKey ${inspect({ publicKey: key.publicKey })}`);
  });
});
