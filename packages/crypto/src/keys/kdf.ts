import { pbkdf2Sync, randomBytes, scryptSync } from "node:crypto";
import { scrypt as portableScrypt } from "@noble/hashes/scrypt.js";

export type Kdf = { readonly salt: Uint8Array } & (
  | { readonly name: "scrypt"; readonly n: number; readonly r: number; readonly p: number }
  | { readonly name: "pbkdf2"; readonly c: number }
);

/** A keystore uses no more of its derived key, and both functions give the same first bytes at any length. */
export const DERIVED_KEY_BYTES = 32;
/** Four times what the deposit tool's keystores take. */
export const MAX_SCRYPT_BYTES = 1024 * 1024 * 1024;

/** The deposit tool's strength: 256 MiB, and about half a second. */
export function standardKdf(salt: Uint8Array = randomBytes(32)): Kdf & { readonly name: "scrypt" } {
  return { name: "scrypt", n: 2 ** 18, r: 8, p: 1, salt };
}

/** Roughly its time, as a multiple of the standard one's. */
export function costOf(kdf: Kdf): number {
  return (kdf.name === "scrypt" ? kdf.n * kdf.r * kdf.p : kdf.c) / 2 ** 21;
}

/** Blocks for as long as `costOf` says. */
export function deriveKey(kdf: Kdf, password: Uint8Array): Uint8Array {
  if (kdf.name === "pbkdf2") return pbkdf2Sync(password, kdf.salt, kdf.c, DERIVED_KEY_BYTES, "sha256");
  const params = { N: kdf.n, r: kdf.r, p: kdf.p, maxmem: 2 * MAX_SCRYPT_BYTES };
  // OpenSSL refuses these, but some tools write them.
  if (kdf.n >= 2 ** (16 * kdf.r)) return portableScrypt(password, kdf.salt, { ...params, dkLen: DERIVED_KEY_BYTES });
  return scryptSync(password, kdf.salt, DERIVED_KEY_BYTES, params);
}
