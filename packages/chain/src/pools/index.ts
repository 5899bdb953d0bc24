export type { UnaggregatedAttestation } from "./attestation-verifier.ts";
export type { PoolEventMap, VoteEventMap } from "./pool-events.ts";
export { Pools, type PoolsOptions } from "./pools.ts";
export { SavedOperations } from "./saved-operations.ts";
export { restoreVotes, saveVotes } from "./saved-votes.ts";
