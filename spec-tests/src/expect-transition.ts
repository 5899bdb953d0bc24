import assert from "node:assert/strict";
import { bytesEqual, inlineVerifier, toHex } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { cachesOf, InvalidTransition, type SignatureBatch } from "@cresset/state-transition";
import type { VectorCase } from "./vector-case.ts";

export async function verifySignatures(vector: VectorCase, state: BeaconState, batch: SignatureBatch): Promise<void> {
  if (!vector.checksSignatures) return;
  const rule = await batch.firstBrokenRule(inlineVerifier(cachesOf(state).keyTable));
  if (rule !== undefined) throw new InvalidTransition(rule);
}

/** Compares the bytes, and the root that the state's caches give with that of the expected state freshly decoded. */
export function expectState(vector: VectorCase, name: string, actual: BeaconState): void {
  const [bytes, expectedBytes] = [actual.encode(), vector.bytes(name)];
  if (!bytesEqual(bytes, expectedBytes)) {
    const type = vector.spec.typeOf(vector.fork, "BeaconState");
    const [ours, theirs] = [bytes, expectedBytes].map((each) =>
      Object.entries(type.toJson(type.deserialize(each)) ?? {}),
    );
    const differing = ours.filter(
      ([, value], position) => JSON.stringify(value) !== JSON.stringify(theirs[position][1]),
    );
    assert.fail(`the state differs from ${name} in ${differing.map(([field]) => field).join(", ")}`);
  }
  assert.equal(toHex(actual.root()), toHex(vector.state(name).root()), "the cached root is stale");
}

/** With no `post`, the input must break a named rule: any other error is a failure of ours. */
export async function expectTransition(
  vector: VectorCase,
  run: () => BeaconState | Promise<BeaconState>,
  post = "post",
): Promise<void> {
  if (vector.has(`${post}.ssz_snappy`)) return expectState(vector, post, await run());
  await assert.rejects(async () => run(), InvalidTransition);
}
