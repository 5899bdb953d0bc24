// From what was measured to the cause of a lapse. Where no measurement points anywhere, it is `unknown`.
import type { SlotDeadlines } from "@cresset/spec";
import type { Conditions, Timing } from "../journal.ts";

/** The keys are metric labels. */
export const CAUSES = {
  block_late: "the block or its data came late",
  engine_slow: "the execution client was slow",
  engine_unready: "the execution client was down or syncing",
  import_slow: "this node's import was slow",
  node_syncing: "this node was syncing",
  never_asked: "the validator client never asked",
  never_signed: "the validator client sent nothing signed",
  signed_late: "the validator client sent it late",
  no_peers: "the subnet had no peers",
  not_aggregated: "no aggregate took it",
  no_block: "no block came to include it",
  reorg: "a re-org",
  clock: "a wrong clock",
  unknown: "unknown",
} as const;

export type Cause = keyof typeof CAUSES;

/** A validator client's first request for one duty of a slot. Times are in milliseconds into that slot. */
export interface Request {
  readonly at: number;
  answeredAt?: number;
  /** No request for it has succeeded, and the last failed for this. */
  failure?: "engine" | "other";
}

/** What this node saw of one validator's message. */
export interface Sighting {
  /** When it came alone, from the API or from gossip. */
  seenAt?: number;
  /** The block that it is for. */
  root?: string;
  /** How many peers we sent it to, if it came through our API. */
  peers?: number;
  isAggregated?: boolean;
}

export interface Evidence {
  readonly deadlines: SlotDeadlines;
  readonly conditions: Partial<Conditions> & { readonly hasEngineFailed?: boolean };
  /** Its client works through this node. Otherwise our own delays say nothing of it. */
  readonly isAttached: boolean;
  readonly request?: Request;
  readonly sighting: Sighting;
  /** A client asked for this duty of a slot far from the current one. */
  readonly hasStrayRequest: boolean;
  /** An orphaned block was this proposal, or held this message. */
  readonly wasOrphaned: boolean;
}

/** A step counts as slow if it takes this share of the time that a block has until the votes. */
const SLOW_SHARE = 1 / 4;

/** Why the node could not serve a client. */
function troubleOfNode({ conditions, request, hasStrayRequest }: Evidence): Cause | undefined {
  if (conditions.clockErrorMs !== undefined) return "clock";
  if (conditions.isEngineUnready || conditions.hasEngineFailed || request?.failure === "engine")
    return "engine_unready";
  if (conditions.isSyncing) return "node_syncing";
  return hasStrayRequest && request === undefined ? "clock" : undefined;
}

/** For a message that this node never saw. `needsRequest` is false where a client can sign without asking us. */
export function causeOfSilence(evidence: Evidence, needsRequest: boolean): Cause {
  const { isAttached, request } = evidence;
  if (!isAttached) return "unknown";
  const trouble = troubleOfNode(evidence);
  if (trouble !== undefined) return trouble;
  if (request === undefined) return needsRequest ? "never_asked" : "never_signed";
  return request.failure === undefined ? "never_signed" : "unknown";
}

/** For a vote on an older head, where the block or payload with this timing should have been known by `due`. */
export function causeOfOldHead(evidence: Evidence, timing: Timing | undefined, due: number): Cause {
  const { isAttached, request, conditions } = evidence;
  if (conditions.clockErrorMs !== undefined) return isAttached ? "clock" : "unknown";
  const trouble = isAttached ? troubleOfNode(evidence) : undefined;
  if (trouble !== undefined || timing === undefined) return trouble ?? "unknown";
  const { readyAt, importedAt, engineMs } = timing;
  if (readyAt >= due) return "block_late";
  if (!isAttached) return "unknown";
  const slow = SLOW_SHARE * evidence.deadlines.attestation;
  // No client votes well before the deadline without the slot's block, unless its clock says that the time has come.
  if (importedAt <= due)
    return request !== undefined && request.at < Math.min(importedAt, due - slow) ? "clock" : "unknown";
  const processing = importedAt - readyAt;
  if (processing < slow) return "block_late";
  return 2 * engineMs >= processing ? "engine_slow" : "import_slow";
}

/** For a message with the right content that no block took in time. It had to be out by `due`. */
export function causeOfLoss(evidence: Evidence, due: number, needsAggregate: boolean): Cause {
  const { sighting, conditions, request, isAttached } = evidence;
  if (evidence.wasOrphaned) return "reorg";
  if (isAttached && conditions.clockErrorMs !== undefined) return "clock";
  if (sighting.isAggregated || sighting.seenAt === undefined) return "unknown";
  if (sighting.peers === 0) return "no_peers";
  if (sighting.seenAt > due)
    return (request?.answeredAt ?? 0) > due && (request?.at ?? due) < due ? "unknown" : "signed_late";
  return needsAggregate ? "not_aggregated" : "unknown";
}

/** For a block of ours that was imported and then lost. */
export function causeOfOrphan(
  { sighting, conditions, deadlines, isAttached }: Evidence,
  timing: Timing | undefined,
): Cause {
  if (isAttached && conditions.clockErrorMs !== undefined) return "clock";
  if (timing !== undefined && timing.readyAt >= deadlines.attestation) return "block_late";
  return sighting.peers === 0 ? "no_peers" : "reorg";
}
