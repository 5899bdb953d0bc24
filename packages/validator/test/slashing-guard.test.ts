import { interopSecretKey, verifySignature } from "@cresset/crypto";
import { localSigner } from "@cresset/validator";
import fc from "fast-check";
import { expect, it } from "vitest";
import { guardAgainstSlashing } from "../src/slashing-guard.ts";

const keys = [interopSecretKey(0), interopSecretKey(1)];
const signingRoot = new Uint8Array(32).fill(1);
const request = (key, kind, message) => ({ kind, message, publicKey: keys[key].publicKey, slot: 0, signingRoot });
const block = (key, slot) => request(key, "block", { slot: BigInt(slot) });
const vote = (key, source, target) =>
  request(key, "attestation", { source: { epoch: BigInt(source) }, target: { epoch: BigInt(target) } });
const wereSigned = (results) => results.map((result) => !(result instanceof Error));

it("signs one block a slot for each key, even when asked at the same moment", async () => {
  const signer = guardAgainstSlashing(localSigner(keys));
  const batches = [
    [block(0, 5), block(0, 5), block(1, 5)],
    [block(0, 5), block(0, 4), block(0, 6)],
  ];
  const results = (await Promise.all(batches.map((batch) => signer.sign(batch)))).flat();
  expect(wereSigned(results)).toEqual([true, false, true, false, false, true]);
  expect(verifySignature(keys[1].publicKey, signingRoot, results[2])).toBe(true);
  expect(results[1].message).toContain("Refused to sign a block for slot 5");
});

it("signs an honest run of votes, from the first epoch on", async () => {
  const votes = [vote(0, 0, 0), vote(0, 0, 1), vote(0, 0, 2), vote(0, 2, 3), vote(1, 0, 0)];
  expect(wereSigned(await guardAgainstSlashing(localSigner(keys)).sign(votes))).not.toContain(false);
});

it("never lets a double or surround vote through", async () => {
  const epoch = fc.nat(8);
  const property = fc.asyncProperty(fc.array(fc.tuple(epoch, epoch), { maxLength: 12 }), async (pairs) => {
    const signer = guardAgainstSlashing({ publicKeys: [], sign: async (requests) => requests.map(() => signingRoot) });
    const passed = wereSigned(await signer.sign(pairs.map(([source, target]) => vote(0, source, target))));
    const signed = pairs.filter((_, index) => passed[index]);
    for (const [index, [source, target]] of signed.entries()) {
      for (const [otherSource, otherTarget] of signed.toSpliced(index, 1)) {
        expect(target === otherTarget || (source < otherSource && otherTarget < target)).toBe(false);
      }
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

it("fails only the request for a key that it lacks", async () => {
  expect(wereSigned(await localSigner([keys[1]]).sign([block(0, 1), block(1, 1)]))).toEqual([false, true]);
});
