import { ApiError } from "@cresset/api";
import type { ForkFrom, ForkName, Refusal, Wait } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import type { BeaconApiParts } from "./parts.ts";

/** The rule that a message broke, or what it would have to wait for. */
export function describeVerdict(verdict: Refusal | Wait): string {
  if (verdict.kind !== "wait")
    return verdict.detail === undefined ? verdict.rule : `${verdict.rule}: ${verdict.detail}`;
  const { until } = verdict;
  if (until.kind === "slot") return `slot ${until.slot} has not begun`;
  if (until.kind === "data") return `the blobs of block ${until.root} are not available`;
  return until.kind === "block" ? `block ${until.root} is unknown` : `the payload of block ${until.root} is unknown`;
}

/**
 * A node that is catching up gives no duties. One that is behind with nothing to catch up to still does, since
 * otherwise a chain that had halted could never go on.
 */
export function refuseWhileSyncing({ chain, sync }: Pick<BeaconApiParts, "chain" | "sync">): void {
  if (sync.status().state !== "syncing") return;
  throw new ApiError(503, `The node is syncing: its head is at slot ${chain.head.slot} of ${chain.clock.currentSlot}`);
}

export function requireFork<First extends ForkName>(
  state: BeaconState,
  first: First,
): Extract<BeaconState, { readonly forkName: ForkFrom<First> }> {
  const { forkName } = state;
  if (isStateFrom(state, first)) return state;
  throw new ApiError(400, `That exists from ${first} on, and the state is of ${forkName}`);
}
