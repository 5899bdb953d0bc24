export { Backfill, type BackfillOptions } from "./backfill/backfill.ts";
export { PeerChoice } from "./peer-choice.ts";
export { SYNC_ORIGIN, type SyncChain, type SyncNetwork } from "./ports.ts";
export { formatDuration, Progress, type ProgressDisplay, type ProgressReport, showProgressOn } from "./progress.ts";
export { Refetch } from "./refetch.ts";
export { Sync, type SyncParts, type SyncStatus } from "./sync.ts";
