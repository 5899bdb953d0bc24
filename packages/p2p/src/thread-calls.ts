// All that passes between the main thread and the network thread. The network thread knows bytes, limits and sockets;
// types, forks and decisions stay on the main thread.
import type { Bridge } from "./bridge.ts";
import type { AddressListOptions } from "./discovery/address-filter.ts";
import type { GossipMainCalls, GossipNetworkCalls, GossipSettings } from "./gossip/calls.ts";
import type { ChunkFormat, SizeBounds, WireChunk } from "./wire/chunks.ts";

/** A libp2p peer id in its usual text form. */
export type PeerId = string;

export interface Quota {
  readonly burst: number;
  readonly perSecond: number;
}

export interface WireProtocol {
  readonly id: string;
  /** Absent if a request has no content. */
  readonly request?: SizeBounds;
  readonly response: ChunkFormat;
  /** Chunks that one peer is sent. */
  readonly quota: Quota;
  /** Its answers are the chain's data, which the cap on upload gives up first. */
  readonly isHistory: boolean;
}

export interface Deadlines {
  /** For opening a stream and its first chunk, and then for each further chunk. */
  readonly chunkMs: number;
  /** For a whole request, asked or answered. */
  readonly totalMs: number;
}

export interface Listener {
  readonly transport: "tcp" | "quic";
  readonly host: string;
  readonly port: number;
}

export interface ThreadSettings {
  readonly secretKey: Uint8Array;
  readonly agent: string;
  readonly quic: boolean;
  readonly maxConnections: number;
  readonly maxUpload: number | undefined;
  readonly lists: AddressListOptions;
  readonly protocols: readonly WireProtocol[];
  readonly deadlines: Deadlines;
  readonly gossip: GossipSettings;
}

export interface WireRequest {
  readonly peer: PeerId;
  readonly protocol: string;
  readonly body: Uint8Array | undefined;
}

export type FailureReason =
  /** No connection, or it broke. */
  | "disconnected"
  | "unsupported"
  | "timeout"
  | "invalid_response"
  /** The peer answered ResourceUnavailable. */
  | "unavailable"
  /** The peer answered with any other error code. */
  | "refused"
  /** Too many of our own requests are waiting for this peer. */
  | "busy";

export interface RequestFailure {
  readonly failure: FailureReason;
  readonly detail: string;
  /** The time ran out between two chunks, where a peer may delay us to limit our rate. */
  readonly wasPaced?: boolean;
}

export type ResponseStep =
  | { readonly kind: "chunk"; readonly chunk: WireChunk }
  | { readonly kind: "error"; readonly code: number; readonly message: string }
  | { readonly kind: "end" };

export interface Connected {
  readonly peer: PeerId;
  readonly address: string;
  readonly direction: "inbound" | "outbound";
}

/** Whose connections are refused. */
export interface Refusals {
  readonly peers: readonly PeerId[];
  /** See `addressGroup`. */
  readonly groups: readonly string[];
  /** Admitted even from those addresses. */
  readonly exempt: readonly PeerId[];
}

/** What the network thread does for the main thread. */
export interface NetworkCalls extends GossipNetworkCalls {
  start(settings: ThreadSettings): Promise<void>;
  /** Gives the port that was bound, and the addresses that reach it. */
  listen(listener: Listener): Promise<{ port: number; addresses: string[] }>;
  dial(address: string): Promise<PeerId>;
  refuse(refusals: Refusals): void;
  /** Closes a peer's connections, after a last request that is given little time. */
  hangUp(parting: { peer: PeerId; lastRequest?: Omit<WireRequest, "peer"> }): Promise<void>;
  request(request: WireRequest & { maxChunks: number }): Promise<{ chunks: WireChunk[] } | RequestFailure>;
  stop(nothing: undefined): Promise<void>;
}

/** What the main thread does for the network thread. */
export interface MainCalls extends GossipMainCalls {
  connected(connection: Connected): void;
  identified(identity: { peer: PeerId; agent: string }): void;
  disconnected(peer: PeerId): void;
  fault(fault: { peer: PeerId; rule: string }): void;
  /** An error that escaped a library, which the thread has survived. */
  strayError(description: string): void;
  /** Starts an answer, which is then pulled a chunk at a time, so that a slow reader holds one chunk. */
  openResponse(request: WireRequest & { stream: number }): Promise<ResponseStep>;
  continueResponse(stream: number): Promise<ResponseStep>;
  closeResponse(stream: number): Promise<void>;
}

export type ToNetwork = Pick<Bridge<MainCalls, NetworkCalls>, "call" | "notify">;
export type ToMain = Pick<Bridge<NetworkCalls, MainCalls>, "call" | "notify">;
