export interface WorkLimits {
  /** Tasks that may wait to be started. */
  readonly length: number;
  /** Tasks that may be under way, which mostly means waiting for a worker, the engine or the disk. */
  readonly concurrency: number;
  /** With `newest`, a full queue drops its oldest task. With `oldest`, it refuses the new one. */
  readonly first: "oldest" | "newest";
  /** A task that has waited for this long is dropped. From half of it on, its kind counts as behind. */
  readonly maxWaitMs?: number;
}

/**
 * The order of priority, highest first. A slot of mainnet brings up to 72,000 votes to a node on every subnet, 1,024
 * aggregates, 512 sync messages, 64 contributions and 512 payload votes. Many votes are under way at once, because
 * the more of them are verified together, the less each costs.
 */
export const PRIORITIES = {
  block: { length: 256, concurrency: 32, first: "oldest" },
  payload: { length: 256, concurrency: 32, first: "oldest" },
  /** A supernode gets 128 columns at once, and their proofs are checked together. */
  sidecar: { length: 1024, concurrency: 256, first: "oldest" },
  // Our validators' duties rank here, but join no queue: the API serves them between any two turns.
  payload_vote: { length: 2048, concurrency: 512, first: "newest" },
  /** They are of use for one slot only, and too few to wait behind a thousand aggregates. */
  contribution: { length: 256, concurrency: 64, first: "newest" },
  aggregate: { length: 4096, concurrency: 128, first: "newest" },
  /** Builders' bids and proposers' preferences. */
  bid: { length: 1024, concurrency: 32, first: "newest" },
  sync_message: { length: 2048, concurrency: 512, first: "newest" },
  /** Those that one of our validators is to aggregate. */
  duty_vote: { length: 4096, concurrency: 512, first: "newest" },
  /** Later than this, gossip no longer passes one on, and an aggregate is about to bring it. */
  vote: { length: 32_768, concurrency: 2048, first: "newest", maxWaitMs: 4000 },
  /** Exits, slashings, credential changes and light-client updates. */
  operation: { length: 4096, concurrency: 16, first: "oldest" },
  /** One read for a peer's request, never a whole answer: a slow peer must not hold a place. */
  peer_request: { length: 1024, concurrency: 8, first: "oldest" },
  /** Backfill, and work done ahead of need. */
  background: { length: 64, concurrency: 2, first: "oldest" },
} as const satisfies Record<string, WorkLimits>;

export type WorkKind = keyof typeof PRIORITIES;
