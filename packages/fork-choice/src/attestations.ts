import type { Hex } from "@cresset/crypto";
import { accept, ignore, reject, type Verdict, waitFor } from "@cresset/spec";
import type { Checkpoint, TreeNode } from "./block-node.ts";
import type { Store } from "./store.ts";
import { EMPTY, FULL, PENDING, positionOf } from "./votes.ts";

/** The parts of `AttestationData` that fork choice reads. */
export interface VoteData {
  readonly slot: number;
  readonly index: number;
  readonly blockRoot: Hex;
  readonly target: Checkpoint;
}

/** `validate_on_attestation`. A vote that only has to wait for the end of its slot has passed every other rule. */
export function checkVote(store: Store, vote: VoteData, isFromBlock: boolean): Verdict<TreeNode> {
  const { spec, currentSlot } = store;
  const { slot, index, blockRoot, target } = vote;
  const currentEpoch = spec.epochAt(currentSlot);
  if (!isFromBlock && target.epoch + 1 < currentEpoch) return ignore("vote_too_old");
  if (target.epoch !== spec.epochAt(slot)) return reject("vote_target_epoch");
  if (slot > currentSlot + 1) return ignore("vote_future_slot");
  const node = store.tree.get(blockRoot);
  if (node === undefined) return waitFor({ kind: "block", root: blockRoot });
  if (node.slot > slot) return reject("vote_before_block");
  if (spec.traitsAt(slot).hasSeparatePayload) {
    if (index > 1 || (index === 1 && node.slot === slot)) return reject("vote_payload_index");
    if (index === 1 && node.payload === "missing") return waitFor({ kind: "payload", root: blockRoot });
  }
  if (target.root !== (spec.epochAt(node.slot) === target.epoch ? node.targetRoot : node.root)) {
    return reject("vote_target_root");
  }
  return currentSlot > slot ? accept(node) : waitFor({ kind: "slot", slot: slot + 1 });
}

export function recordVote(store: Store, node: TreeNode, vote: VoteData, voters: ArrayLike<number>): void {
  const { spec, votes } = store;
  store.earliestPossibleSlot = Math.max(store.earliestPossibleSlot, vote.slot + 1);
  const decidesPayload = node.hasSeparatePayload && node.slot < vote.slot;
  const variant = decidesPayload ? (vote.index === 1 ? FULL : EMPTY) : PENDING;
  const bySlot = spec.traitsAt(vote.slot).hasSeparatePayload;
  const replacesBefore = bySlot ? vote.slot : spec.startSlot(vote.target.epoch);
  votes.record(voters, positionOf(node.index, variant), vote.slot, replacesBefore);
}
