// Real BLS and KZG would take minutes a seed, on threads whose order no seed decides. These are free to forge, but
// they aggregate and recover as the real ones do, and fail for any other message, signer or cell.
import { BYTES_PER_BLOB, bytesEqual, readUint64, SecretKey, SigningPool, sha256, sharedKzg } from "@cresset/crypto";

const CELLS = 128;
const CELL_BYTES = 2048;
const PROOF = Uint8Array.of(0xc0, ...new Uint8Array(47));

const numberIn = (bytes) => readUint64(bytes, 8) | 1n;

function signatureOf(publicKeys, message) {
  const signature = Buffer.alloc(96, 0x80);
  const sum = publicKeys.reduce((total, key) => total + numberIn(key), 0n);
  signature.writeBigUInt64LE(BigInt.asUintN(64, sum * numberIn(sha256(message))), 88);
  return new Uint8Array(signature);
}

export function verifierFor(keys) {
  const isValid = ({ indices, publicKeys, message, signature }) => {
    const signers = [...Array.from(indices, (index) => keys[index]?.publicKey), ...publicKeys];
    return signers.length > 0 && !signers.includes(undefined) && bytesEqual(signature, signatureOf(signers, message));
  };
  return { verify: async (sets) => sets.map(isValid) };
}

/** A blob and each of its cells repeat the first 32 bytes of its commitment. */
const filled = (length, commitment) => new Uint8Array(Buffer.alloc(length, commitment.subarray(0, 32)));
const cellsOf = (bytes) => Array(CELLS).fill(filled(CELL_BYTES, bytes));
const proofs = Array(CELLS).fill(PROOF);

export function blobOf(commitment) {
  return { blob: filled(BYTES_PER_BLOB, commitment), commitment, blobProof: PROOF, cellProofs: proofs };
}

function holds(items, commitments, given) {
  const isRight = (item, at) => bytesEqual(item, filled(item.length, commitments[at])) && bytesEqual(given[at], PROOF);
  return items.every(isRight);
}

export function useStandInCrypto() {
  SecretKey.prototype.sign = function (message) {
    return signatureOf([this.publicKey], message);
  };
  SigningPool.prototype.sign = (jobs) => jobs.map(async ({ key, message }) => key.sign(message));
  Object.assign(sharedKzg(), {
    load: () => Promise.reject(new Error("the simulator has no stand-in for this use of KZG")),
    verifyBlobProofs: async (blobs, commitments, given) => holds(blobs, commitments, given),
    verifyCellProofs: async (claim) => holds(claim.cells, claim.commitments, claim.proofs),
    computeCells: async (blob) => cellsOf(blob),
    computeCellsAndProofs: async (blob) => ({ cells: cellsOf(blob), proofs }),
    recoverCellsAndProofs: async (_indices, [cell]) => ({ cells: cellsOf(cell), proofs }),
  });
}
