import { SecretKey } from "./bls.ts";
import { concatBytes, fromHex, toHex, uint64Bytes } from "./bytes.ts";
import { sha256 } from "./hashing.ts";

const CURVE_ORDER = 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001n;

/** The publicly known key that all clients give validator `index` on local networks. It protects nothing. */
export function interopSecretKey(index: number): SecretKey {
  const digest = sha256(concatBytes([uint64Bytes(index), new Uint8Array(24)]));
  const scalar = BigInt(toHex(digest.reverse())) % CURVE_ORDER;
  return new SecretKey(fromHex(scalar.toString(16).padStart(64, "0")));
}
