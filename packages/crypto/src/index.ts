export { BatchingVerifier } from "./batching-verifier.ts";
export { aggregatePublicKeys, aggregateSignatures, G2_POINT_AT_INFINITY, SecretKey, verifySignature } from "./bls.ts";
export { BlsPool } from "./bls-pool.ts";
export * from "./bytes.ts";
export { hashLevels, hashPair, hashPairsInto, merkleBranchRoot, sha256, zeroRoot } from "./hashing.ts";
export { interopSecretKey } from "./interop-keys.ts";
export { KeyTable } from "./key-table.ts";
export { costOf, type Kdf, standardKdf } from "./keys/kdf.ts";
export { KdfPool, SigningPool } from "./keys/key-pools.ts";
export { createKeystore, type Derive, type Keystore, openKeystore, parseKeystore } from "./keys/keystore.ts";
export { createMnemonic, MNEMONIC_LANGUAGES, seedOfMnemonic } from "./keys/mnemonic.ts";
export { type CellClaim, Kzg, KzgInputError, sharedKzg } from "./kzg/kzg.ts";
export type { CellsAndProofs, KzgLibraryName } from "./kzg/library.ts";
export { BYTES_PER_BLOB, BYTES_PER_CELL, CELLS_PER_EXT_BLOB } from "./kzg/tasks.ts";
export { packageFile } from "./package-file.ts";
export {
  type KeySummer,
  type SignatureSet,
  type SignatureVerifier,
  singleKeySet,
} from "./signature-set.ts";
export { inlineVerifier, verifySets } from "./verify-sets.ts";
export type { Urgency } from "./worker-pool.ts";
