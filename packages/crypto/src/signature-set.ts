/** A pairing costs about as much as adding up this many keys. */
export const KEYS_PER_PAIRING = 500;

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
