export * from "./discovery/index.ts";
export * from "./gossip/index.ts";
export { DEFAULT_PORT, P2pSetupError } from "./listeners.ts";
export {
  type DataResponders,
  DEFAULT_TARGET_PEERS,
  type Identity,
  P2p,
  type P2pOptions,
  type P2pParts,
} from "./p2p.ts";
export type { PeerHandlers } from "./peers/peer-manager.ts";
export type { PeerInfo, PeerStatus, Severity } from "./peers/peer-set.ts";
export type { Metadata, ProtocolName, RequestOf, ResponseOf } from "./reqresp/protocols.ts";
export type { Answer } from "./reqresp/requester.ts";
export { type ResponseChunk, ResponseError } from "./reqresp/response-streams.ts";
export type { FailureReason, PeerId } from "./thread-calls.ts";
