export type { UnaggregatedAttestation } from "./attestation-verifier.ts";
export { Pools, type PoolsOptions } from "./pools.ts";
