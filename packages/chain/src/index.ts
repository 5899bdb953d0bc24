export { type Anchor, AnchorError, type AnchorRecord, readAnchorRecord } from "./anchor.ts";
export { checkpointOf, voteOf } from "./block-summary.ts";
export { Chain, type ForkChoiceView } from "./chain.ts";
export type { Custody, CustodyMode, CustodyRange } from "./custody/custody.ts";
export type { ChainEventMap, ChainHead, Source } from "./events.ts";
export type { Gap } from "./history/gaps.ts";
export type { History, StoredMessage } from "./history/history.ts";
export type { FoundState, StateHistory } from "./history/state-history.ts";
export type { Imported, ImportOptions, Reception } from "./import/import-job.ts";
export { type ChainOptions, DEFAULT_SAFE_SLOTS_TO_IMPORT_OPTIMISTICALLY } from "./options.ts";
export * from "./pools/index.ts";
export * from "./production/index.ts";
export { StateUnavailable } from "./states/replay.ts";
export {
  availabilityWithoutSidecars,
  type BlobClaim,
  type DataAvailability,
  isWithinRetention,
} from "./verification/availability.ts";
export type { WorkKind } from "./work/priorities.ts";
export { WorkRefused } from "./work/work-queue.ts";
