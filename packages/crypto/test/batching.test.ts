import { setImmediate as nextTurn } from "node:timers/promises";
import * as blst from "@chainsafe/blst";
import { BatchingVerifier, BlsPool, interopSecretKey, KeyTable, sha256, verifySets } from "@cresset/crypto";
import fc from "fast-check";
import { expect, it, onTestFinished, vi } from "vitest";

const table = new KeyTable();
const votes = Array.from({ length: 40 }, (_, index) => {
  const key = interopSecretKey(index);
  const message = sha256(Uint8Array.of(index % 3));
  table.store(index, key.publicKey);
  return { indices: Uint32Array.of(index), publicKeys: [], message, signature: key.sign(message) };
});

it("finds exactly the bad ones among votes for a few messages", () => {
  const property = fc.property(fc.subarray([...votes.keys()]), (bad) => {
    // Each takes the signature of the next bad one, so that plain sums would often still be right.
    const sets = votes.map((vote, index) => {
      const from = bad.length === 1 ? (index + 3) % votes.length : bad[(bad.indexOf(index) + 1) % bad.length];
      return bad.includes(index) ? { ...vote, signature: votes[from].signature } : vote;
    });
    expect(verifySets(sets, table)).toEqual(votes.map((_, index) => !bad.includes(index)));
  });
  fc.assert(property, { seed: 1, numRuns: 8, examples: [[[]], [[39]], [[0, 3]]] });
});

it("relies on a merge that refuses a signature outside the subgroup", () => {
  const isOnCurve = (bytes) => {
    try {
      return Boolean(blst.Signature.fromBytes(bytes, false));
    } catch {
      return false;
    }
  };
  const outside = Array.from({ length: 32 }, (_, x) => Uint8Array.of(0x80, ...new Uint8Array(94), x + 1)).find(
    isOnCurve,
  );
  const pk = blst.PublicKey.fromBytes(interopSecretKey(0).publicKey);
  const claims = [votes[0].signature, outside].map((sig) => ({ pk, sig }));
  expect(() => blst.aggregateWithRandomness(claims)).toThrow(/group/i);
});

it("gathers what arrives while a batch runs, and runs only a full batch beside it", async () => {
  const batches = [];
  const verifyBatch = (sets) =>
    new Promise((resolve, reject) => batches.push({ sets, reject, end: () => resolve(sets.map(() => true)) }));
  const verifier = new BatchingVerifier(verifyBatch, 2);
  const submit = (count) => Promise.all(Array.from({ length: count }, () => verifier.verify([votes[0]])));
  const sizes = async () => nextTurn().then(() => batches.map(({ sets }) => sets.length));
  const first = submit(2);
  expect(await sizes()).toEqual([2]);
  void submit(10);
  expect(await sizes()).toEqual([2]);
  void submit(400);
  expect(await sizes()).toEqual([2, 155]);
  batches[0].reject(new Error("a worker thread ended"));
  await expect(first).rejects.toThrow("ended");
  expect(await sizes()).toEqual([2, 155, 155]);
  for (const batch of batches) batch.end();
  expect(await sizes()).toEqual([2, 155, 155, 100]);
});

it("does not let a popular message hold up another", async () => {
  const verifyBatch = vi.fn(async (sets) => sets.map(() => true));
  await new BatchingVerifier(verifyBatch, 1).verify([...Array(1000).fill(votes[0]), votes[1]]);
  expect(verifyBatch.mock.calls[1][0]).toContain(votes[1]);
});

it("verifies a block's signatures before the votes that were waiting, even on one thread", async () => {
  const pool = new BlsPool(table, 1);
  onTestFinished(() => pool.close());
  let verified = 0;
  const flood = Array.from({ length: 600 }, async (_, index) => {
    const [isValid] = await pool.batched.verify([votes[index % votes.length]]);
    verified += Number(isValid);
  });
  await nextTurn();
  expect(await pool.verify([votes[0]])).toEqual([true]);
  expect(verified).toBeLessThanOrEqual(155);
  await Promise.all(flood);
  expect(verified).toBe(600);
});
