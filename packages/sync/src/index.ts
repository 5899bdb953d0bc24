export { SYNC_ORIGIN, type SyncChain, type SyncNetwork } from "./ports.ts";
export { Sync, type SyncParts, type SyncStatus } from "./sync.ts";
