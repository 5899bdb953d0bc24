import * as blst from "@chainsafe/blst";
import type { KeyTable } from "./key-table.ts";

/** One signature over one message by the sum of some keys. A set with no keys is not valid. */
export interface SignatureSet {
  /** Validators whose keys are in the key table. */
  readonly indices: Uint32Array;
  /** Compressed keys from elsewhere, such as a builder's. These get the full key check. */
  readonly publicKeys: readonly Uint8Array[];
  readonly message: Uint8Array;
  readonly signature: Uint8Array;
}

export interface SignatureVerifier {
  /** Says of each set whether it is valid. They are tried as one batch first. */
  verify(sets: readonly SignatureSet[]): Promise<boolean[]>;
}

export function singleKeySet(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): SignatureSet {
  return { indices: new Uint32Array(0), publicKeys: [publicKey], message, signature };
}

function decodeSet(set: SignatureSet, table: KeyTable): blst.SignatureSet | undefined {
  try {
    const keys = set.publicKeys.map((key) => blst.PublicKey.fromBytes(key, true));
    if (set.indices.length > 0) {
      const stored = Array.from(set.indices, (index) => table.uncompressed(index));
      keys.push(blst.aggregateSerializedPublicKeys(stored, false));
    }
    if (keys.length === 0) return undefined;
    const pk = keys.length === 1 ? keys[0] : blst.aggregatePublicKeys(keys);
    return { msg: set.message, pk, sig: blst.Signature.fromBytes(set.signature, true) };
  } catch {
    // Bytes that are no point make the set invalid, like any other wrong signature.
    return undefined;
  }
}

/** Verifies on the calling thread. */
export function verifySets(sets: readonly SignatureSet[], table: KeyTable): boolean[] {
  const decoded = sets.map((set) => decodeSet(set, table));
  const wellFormed = decoded.filter((set) => set !== undefined);
  const allValid = wellFormed.length > 1 && blst.verifyMultipleAggregateSignatures(wellFormed);
  return decoded.map((set) => set !== undefined && (allValid || blst.verify(set.msg, set.pk, set.sig)));
}

/** A verifier without threads, whose answers come in a fixed order. */
export function inlineVerifier(table: KeyTable): SignatureVerifier {
  return { verify: async (sets) => verifySets(sets, table) };
}
