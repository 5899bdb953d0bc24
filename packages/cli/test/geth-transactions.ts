// Real blob transactions, signed with a key that the genesis funds.
import { BYTES_PER_BLOB, concatBytes, sha256, sharedKzg, toHex } from "@cresset/crypto";
import { versionedHashOf } from "@cresset/spec";
import { RLP } from "@ethereumjs/rlp";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";

const SECRET_KEY = sha256(Buffer.from("sender"));
const ADDRESS = keccak_256(secp256k1.getPublicKey(SECRET_KEY, false).subarray(1)).subarray(12);
const BLOB_TYPE = Uint8Array.of(3);
const GWEI = 10n ** 9n;

export const SENDER = toHex(ADDRESS);

export async function makeBlob(seed: number) {
  const blob = new Uint8Array(BYTES_PER_BLOB);
  // A leading zero keeps each field element below the modulus.
  for (let at = 0; at < blob.length; at += 32) blob.set(sha256(Buffer.from(`${seed} ${at}`)).subarray(1), at + 1);
  const commitment = await sharedKzg().blobToCommitment(blob);
  return { blob, commitment, hash: versionedHashOf(commitment), ...(await sharedKzg().computeCellsAndProofs(blob)) };
}

/** In the network form of EIP-7594, with cell proofs. */
export function blobTransaction(chainId: bigint, nonce: bigint, { blob, commitment, hash, proofs }) {
  const [tip, feeCap, gas, value, data] = [GWEI, 100n * GWEI, 100_000n, 0n, new Uint8Array(0)];
  const fields = [chainId, nonce, tip, feeCap, gas, ADDRESS, value, data, [], feeCap, [hash]];
  const digest = keccak_256(concatBytes([BLOB_TYPE, RLP.encode(fields)]));
  const signature = secp256k1.sign(digest, SECRET_KEY, { prehash: false, format: "recovered" });
  const { recovery, r, s } = secp256k1.Signature.fromBytes(signature, "recovered");
  return concatBytes([BLOB_TYPE, RLP.encode([[...fields, BigInt(recovery), r, s], 1n, [blob], [commitment], proofs])]);
}
