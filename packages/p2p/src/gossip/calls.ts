// What gossip passes between the main thread and the network thread.
import type { PeerScoreParams, TopicScoreParams } from "@libp2p/gossipsub/score";
import type { PeerId } from "../thread-calls.ts";

export interface WireTopic {
  readonly id: string;
  readonly maxSize: number;
  /** More messages than an honest network makes in a slot. The limits on a peer are multiples of this. */
  readonly maxPerSlot: number;
  /** Such messages never wait for a batch, and others cannot use up their room. */
  readonly isUrgent: boolean;
  /** From Altair on, a message's id covers its topic. */
  readonly idCoversTopic: boolean;
}

export interface GossipSettings {
  readonly topics: readonly WireTopic[];
  readonly maxPayloadSize: number;
  readonly validSnappyDomain: Uint8Array;
  readonly seenTtlMs: number;
  readonly cacheScale: number;
  readonly scoring: Partial<PeerScoreParams>;
}

export interface WireGossip {
  /** Names the message in its verdict. */
  readonly ticket: number;
  readonly topic: string;
  readonly peer: PeerId;
  readonly bytes: Uint8Array;
}

export type GossipOutcome = "accept" | "ignore" | "reject";

export interface WireVerdict {
  readonly ticket: number;
  readonly outcome: GossipOutcome;
}

export type DropReason = "not_joined" | "undecodable" | "peer_rate" | "queue_full" | "overload";

/** The router's state, and what it has dealt with alone since its last report. */
export interface RouterReport {
  readonly scores: ReadonlyMap<PeerId, number>;
  /** By joined topic. */
  readonly meshSizes: ReadonlyMap<string, number>;
  readonly pending: number;
  /** Bytes since the start, of gossip, requests and answers. */
  readonly uploaded: number;
  /** By topic, the copies that the cap on upload has held back. */
  readonly withheld: ReadonlyMap<string, number>;
  readonly drops: readonly { readonly topic: string; readonly reason: DropReason; readonly count: number }[];
  readonly faults: readonly { readonly peer: PeerId; readonly rule: string }[];
}

/** What the router, on the network thread, does for `Gossip`. */
export interface GossipNetworkCalls {
  /** Joins these topics and leaves all others. */
  subscribe(topics: readonly string[]): void;
  /** Gives the number of peers that were sent the message. */
  publish(message: { topic: string; bytes: Uint8Array }): Promise<number>;
  settleGossip(verdicts: readonly WireVerdict[]): void;
  scoreTopics(parameters: Readonly<Record<string, TopicScoreParams>>): void;
  /** The topics whose messages are dropped unread while either thread is behind. */
  markSheddable(topics: readonly string[]): void;
  /** Whether the main thread is. */
  shedVotes(isBehind: boolean): void;
  /** This many slots have begun, which renews what peers may send. */
  passSlots(count: number): void;
}

/** What `Gossip`, on the main thread, does for the router. */
export interface GossipMainCalls {
  /** Returns at once. Each verdict comes through `settleGossip` when it is ready, so that none waits for another. */
  judgeGossip(messages: readonly WireGossip[]): void;
  reportGossip(report: RouterReport): void;
}
