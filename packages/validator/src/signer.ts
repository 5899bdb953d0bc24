import { setImmediate as nextTurn } from "node:timers/promises";
import { type Hex, type SecretKey, toHex } from "@cresset/crypto";
import type { Value } from "@cresset/spec";

/** What a signature would say, so that a signer can judge the request. */
export type Signable =
  | { readonly kind: "block"; readonly message: Value<"BeaconBlockHeader"> }
  | { readonly kind: "attestation"; readonly message: Value<"AttestationData"> }
  | { readonly kind: "randaoReveal"; readonly message: bigint }
  | { readonly kind: "selectionProof"; readonly message: bigint }
  | { readonly kind: "aggregate"; readonly message: Value<"AggregateAndProof"> }
  | { readonly kind: "syncMessage"; readonly message: Uint8Array }
  | { readonly kind: "syncSelectionProof"; readonly message: Value<"SyncAggregatorSelectionData"> }
  | { readonly kind: "contribution"; readonly message: Value<"ContributionAndProof"> }
  | { readonly kind: "payloadVote"; readonly message: Value<"PayloadAttestationData"> }
  | { readonly kind: "envelope"; readonly message: Value<"ExecutionPayloadEnvelope"> };

export type SigningRequest = Signable & {
  readonly publicKey: Uint8Array;
  /** The slot of the duty, whose fork gives the domain. */
  readonly slot: number;
  readonly signingRoot: Uint8Array;
};

export interface Signer {
  readonly publicKeys: readonly Uint8Array[];
  /**
   * Answers each request with a signature or the reason for having none. Requests come in batches, so that a signer
   * can record all of a slot's votes in one write.
   */
  sign(requests: readonly SigningRequest[]): Promise<(Uint8Array | Error)[]>;
}

/** A signature takes up to a millisecond, and the node may share this thread. */
const SIGNATURES_PER_TURN = 16;

/** Signs whatever it is asked to, with keys in memory. */
export function localSigner(secretKeys: readonly SecretKey[]): Signer {
  const keys = new Map<Hex, SecretKey>(secretKeys.map((key) => [toHex(key.publicKey), key]));
  return {
    publicKeys: [...keys.values()].map((key) => key.publicKey),
    async sign(requests) {
      const results: (Uint8Array | Error)[] = [];
      for (const { publicKey, signingRoot } of requests) {
        if (results.length > 0 && results.length % SIGNATURES_PER_TURN === 0) await nextTurn();
        const name = toHex(publicKey);
        results.push(keys.get(name)?.sign(signingRoot) ?? new Error(`There is no secret key for ${name}`));
      }
      return results;
    },
  };
}
