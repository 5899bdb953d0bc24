import type { SignatureSet, SignatureVerifier } from "@cresset/crypto";
import type { RuleName } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { indexedPubkeys, storeKeys } from "./caches/shared-caches.ts";

/** A signature by validators of `state`, whose indices the caller has checked. Verify it with that chain's key table. */
export function validatorSignatureSet(
  state: BeaconState,
  signers: Uint32Array | number,
  message: Uint8Array,
  signature: Uint8Array,
): SignatureSet {
  const indices = typeof signers === "number" ? Uint32Array.of(signers) : signers;
  storeKeys(state, indices);
  const { contested } = indexedPubkeys(state);
  if (contested.size === 0) return { indices, publicKeys: [], message, signature };
  // The table may hold another branch's key at a contested index.
  const publicKeys = [...indices]
    .filter((index) => contested.has(index))
    .map((index) => state.validators.pubkey(index));
  return { indices: indices.filter((index) => !contested.has(index)), publicKeys, message, signature };
}

/** The signatures that a transition met. The transition is valid only once all of them are verified. */
export class SignatureBatch {
  readonly sets: SignatureSet[] = [];
  /** For each set, the rule that it breaks if it is not valid. */
  readonly rules: RuleName[] = [];

  /** A replay of verified blocks wants none, and is spared looking up the keys of their votes. */
  constructor(readonly isWanted = true) {}

  add(rule: RuleName, set: SignatureSet): void {
    this.rules.push(rule);
    this.sets.push(set);
  }

  /** Resolves to the first broken rule, or to nothing if all signatures are valid. */
  async firstBrokenRule(verifier: SignatureVerifier): Promise<RuleName | undefined> {
    const verdicts = await verifier.verify(this.sets);
    return this.rules.find((_, position) => !verdicts[position]);
  }
}
