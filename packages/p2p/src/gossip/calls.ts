// What gossip passes between the main thread and the network thread.
import type { PeerId } from "../thread-calls.ts";

export interface WireTopic {
  readonly id: string;
  readonly maxSize: number;
  /** Messages of this topic that may await a verdict at once. */
  readonly maxPending: number;
  /** From Altair on, a message's id covers its topic. */
  readonly idCoversTopic: boolean;
}

export interface GossipSettings {
  readonly topics: readonly WireTopic[];
  readonly maxPayloadSize: number;
  readonly validSnappyDomain: Uint8Array;
  readonly seenTtlMs: number;
}

export interface WireGossip {
  readonly topic: string;
  readonly peer: PeerId;
  readonly bytes: Uint8Array;
}

export type GossipOutcome = "accept" | "ignore" | "reject";

/** What the router, on the network thread, does for `Gossip`. */
export interface GossipNetworkCalls {
  /** Joins these topics and leaves all others. */
  subscribe(topics: readonly string[]): void;
  /** Gives the number of peers that were sent the message. */
  publish(message: { topic: string; bytes: Uint8Array }): Promise<number>;
}

/** What `Gossip`, on the main thread, does for the router. */
export interface GossipMainCalls {
  validate(message: WireGossip): Promise<GossipOutcome>;
}
