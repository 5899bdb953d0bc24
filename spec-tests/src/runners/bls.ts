import assert from "node:assert/strict";
import { aggregatePublicKeys, fromHex, inlineVerifier, KeyTable, toHex } from "@cresset/crypto";
import { addSyncSignature, SignatureBatch } from "@cresset/state-transition";
import { type Runner, runnerOf } from "../vector-case.ts";

interface VerifyCase {
  readonly input: { readonly pubkeys: string[]; readonly message: string; readonly signature: string };
  readonly output: boolean;
}

export const bls: Runner = runnerOf({
  eth_aggregate_pubkeys: (vector) => {
    const { input, output } = vector.yaml<{ input: string[]; output: string | null }>("data");
    const keys = input.map((key) => fromHex(key));
    if (output === null) assert.throws(() => aggregatePublicKeys(keys));
    else assert.equal(toHex(aggregatePublicKeys(keys)), output);
  },
  // Through the key table, as a block's sync aggregate is verified.
  eth_fast_aggregate_verify: async (vector) => {
    const { input, output } = vector.yaml<VerifyCase>("data");
    const table = new KeyTable();
    for (const [index, key] of input.pubkeys.entries()) table.store(index, fromHex(key));
    const indices = Uint32Array.from(input.pubkeys.keys());
    const batch = new SignatureBatch();
    addSyncSignature(batch, {
      indices,
      publicKeys: [],
      message: fromHex(input.message),
      signature: fromHex(input.signature),
    });
    assert.equal((await batch.firstBrokenRule(inlineVerifier(table))) === undefined, output);
  },
});
