export { BatchingVerifier } from "./batching-verifier.ts";
export { aggregatePublicKeys, aggregateSignatures, G2_POINT_AT_INFINITY, SecretKey, verifySignature } from "./bls.ts";
export { BlsPool } from "./bls-pool.ts";
export * from "./bytes.ts";
export { hashLevels, hashPair, hashPairsInto, merkleBranchRoot, sha256, zeroRoot } from "./hashing.ts";
export { interopSecretKey } from "./interop-keys.ts";
export { KeyTable } from "./key-table.ts";
export { packageFile } from "./package-file.ts";
export {
  type SignatureSet,
  type SignatureVerifier,
  singleKeySet,
} from "./signature-set.ts";
export { inlineVerifier, verifySets } from "./verify-sets.ts";
