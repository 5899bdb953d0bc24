import { interopSecretKey, verifySignature } from "@cresset/crypto";
import { executionBlockHash, requestOfEnvelope } from "@cresset/execution";
import { describe, expect, it } from "vitest";
import { bidOf, checkOldPayload } from "../src/history/old-blocks.ts";
import { build, genesisOf, sign } from "./support/block-builder.ts";

describe("an old payload from a builder", () => {
  const built = build(genesisOf("gloas"), 9);
  const types = built.state.spec.types.gloas;
  const draft = { ...built.envelope.message, builderIndex: 0n };
  const blockHash = executionBlockHash(built.state.spec, "gloas", requestOfEnvelope(draft, []));
  const message = { ...draft, payload: { ...draft.payload, blockHash } };
  const signature = sign(built.state, 99, types.ExecutionPayloadEnvelope.hashTreeRoot(message), "BEACON_BUILDER");
  const altered = { ...message, payload: { ...message.payload, transactions: [Uint8Array.of(1)] } };

  function check(given, key, depositEpoch) {
    const state = built.state.clone();
    state.builders.push({ ...types.Builder.defaultValue(), pubkey: interopSecretKey(key).publicKey, depositEpoch });
    return checkOldPayload(
      state,
      built,
      { ...bidOf(built.block), builderIndex: 0n, blockHash },
      { message: given, signature },
    );
  }

  it("is checked by its signature while the builder has its index", () => {
    const isSigned = ([set]) => verifySignature(set.publicKeys[0], set.message, set.signature);
    expect([message, altered].map((given) => isSigned(check(given, 99, 0n)))).toEqual([true, false]);
  });

  it("is checked by its hash once another has taken the index", () => {
    expect(check(message, 98, 500n)).toEqual([]);
    expect(check(altered, 98, 500n)).toMatchObject({ kind: "reject", rule: "backfill_payload_hash" });
  });
});
