/** A pairing costs about as much as adding up this many keys. */
export const KEYS_PER_PAIRING = 500;

/** One signature over one message by the sum of some keys. A set with no keys is not valid. */
export interface SignatureSet {
  /** Validators whose keys are in the key table. */
  readonly indices: Uint32Array;
  /** Compressed keys from elsewhere, such as a builder's. These get the full key check. */
  readonly publicKeys: readonly Uint8Array[];
  /** More signers: whole groups, by their sums from a `KeySummer`, less those of their members who have not signed. */
  readonly groups?: { readonly sums: readonly Uint8Array[]; readonly absent: Uint32Array };
  readonly message: Uint8Array;
  readonly signature: Uint8Array;
}

export interface SignatureVerifier {
  /** Says of each set whether it is valid. They are tried as one batch first. */
  verify(sets: readonly SignatureSet[]): Promise<boolean[]>;
}

export interface KeySummer {
  /** Adds up each group's keys in the key table. It gives nothing for one that has a bad key, or whose keys cancel. */
  sumKeys(groups: readonly Uint32Array[]): Promise<(Uint8Array | undefined)[]>;
}

/** How many keys a verifier must add up. */
export function keyCountOf({ indices, groups }: SignatureSet): number {
  return indices.length + (groups === undefined ? 0 : groups.sums.length + groups.absent.length);
}

export function singleKeySet(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): SignatureSet {
  return { indices: new Uint32Array(0), publicKeys: [publicKey], message, signature };
}
