export type { UnaggregatedAttestation } from "./attestation-verifier.ts";
export { dependentRootOf } from "./dependent-root.ts";
export type { PoolEventMap } from "./pool-events.ts";
export { Pools, type PoolsOptions } from "./pools.ts";
