export { ApiError, type IndexedFailure } from "./api-error.ts";
export * from "./beacon-api.ts";
export * from "./builder-api.ts";
export { bindRoutes } from "./http/bind.ts";
export type { ClientOptions } from "./http/client.ts";
export { parseOrigins } from "./http/cors.ts";
export { ListenError, type ListenOptions, type RunningServer, startServer } from "./http/server.ts";
export * from "./keymanager-api.ts";
export { LIMITS } from "./limits.ts";
export { describeRoutes } from "./openapi.ts";
export type { ArgumentsOf, ResultOf } from "./route.ts";
export type { BroadcastValidation } from "./routes/blocks.ts";
export {
  type BuilderBid,
  type BuilderConfig,
  builderBidType,
  Registration,
  type SignedRegistration,
  type SignedRequestAuth,
} from "./routes/builder-messages.ts";
export type { Blobs, BlockContents, SignedBlockContents, SignedEnvelopeContents } from "./routes/contents.ts";
export { type AttesterDuty, type DutyKind, decidingEpoch, type SlotDuty, type SyncDuty } from "./routes/duties.ts";
export type { BeaconEvent, EventData, EventTopic } from "./routes/events.ts";
export type { ChainId, ValidatorId } from "./routes/ids.ts";
export type { Peer, SyncStatus } from "./routes/node.ts";
export type { BuilderStatus } from "./routes/state-parts.ts";
export type { StatusFilter, ValidatorEntry, ValidatorStatus } from "./routes/states.ts";
export type { CommitteeSubscription } from "./routes/subscriptions.ts";
export type { Vote } from "./routes/votes.ts";
export * from "./signer-api.ts";
export { isRecord } from "./wire/json.ts";
export type { Standing } from "./wire/metadata.ts";
export type { Answer } from "./wire/responses.ts";
export type { ByteSource } from "./wire/ssz-to-json.ts";
