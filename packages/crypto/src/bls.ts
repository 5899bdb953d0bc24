import * as blst from "@chainsafe/blst";

export const G2_POINT_AT_INFINITY: Uint8Array = Uint8Array.of(0xc0, ...new Uint8Array(95));

export class SecretKey {
  readonly publicKey: Uint8Array;
  // A private name keeps the key out of anything that prints this object.
  readonly #key: blst.SecretKey;

  /** Takes the 32 big-endian bytes of the scalar. A public key that is known for sure saves computing it. */
  constructor(bytes: Uint8Array, publicKey?: Uint8Array) {
    this.#key = blst.SecretKey.fromBytes(bytes);
    this.publicKey = publicKey ?? this.#key.toPublicKey().toBytes();
  }

  /** EIP-2333, along a path of child indices. */
  static derive(seed: Uint8Array, path: readonly number[]): SecretKey {
    const master = blst.SecretKey.deriveMasterEip2333(seed);
    return new SecretKey(path.reduce((parent, index) => parent.deriveChildEip2333(index), master).toBytes());
  }

  revealSecret(): Uint8Array {
    return new Uint8Array(this.#key.toBytes());
  }

  sign(message: Uint8Array): Uint8Array {
    return this.#key.sign(message).toBytes();
  }
}

/** For threads that are handed the secret with each job. */
export function signWithSecret(secret: Uint8Array, message: Uint8Array): Uint8Array {
  return blst.SecretKey.fromBytes(secret).sign(message).toBytes();
}

/** Checks one signature on the calling thread, in about 2 ms. A malformed key or signature is simply not valid. */
export function verifySignature(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    return blst.verify(message, blst.PublicKey.fromBytes(publicKey, true), blst.Signature.fromBytes(signature, true));
  } catch {
    return false;
  }
}

/** Throws if there is no key, or if one is not a valid point other than infinity. */
export function aggregatePublicKeys(publicKeys: readonly Uint8Array[]): Uint8Array {
  if (publicKeys.length === 0) throw new RangeError("there are no public keys to aggregate");
  return blst.aggregatePublicKeys(publicKeys.map((key) => blst.PublicKey.fromBytes(key, true))).toBytes();
}

/** For signatures that have been verified: there is no subgroup check. The sum of none is the point at infinity. */
export function aggregateSignatures(signatures: readonly Uint8Array[]): Uint8Array {
  if (signatures.length === 0) return G2_POINT_AT_INFINITY;
  if (signatures.length === 1) return signatures[0];
  return blst.aggregateSerializedSignatures([...signatures], false).toBytes();
}
