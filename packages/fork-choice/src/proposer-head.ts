import { slotDeadlines, traitsOf } from "@cresset/spec";
import { type NodeRef, parentRefOf, sameCheckpoint } from "./block-node.ts";
import { equivocationsOf, Scores } from "./scores.ts";
import type { Store } from "./store.ts";

/** The head, or its parent if the head is weak enough for the proposer of `slot` to re-org it. */
export function proposerHead(store: Store, head: NodeRef, slot: number, msIntoSlot: number): NodeRef {
  const { spec } = store;
  const node = store.tree.require(head.root);
  const { parent } = node;
  if (parent === undefined || node.slot + 1 !== slot || store.boosted === node) return head;
  const scores = new Scores(store);
  if (!scores.isWeak(node)) return head;
  if (equivocationsOf(store, node).length > 0) return parentRefOf(node);

  const fork = spec.forkAtSlot(slot);
  const shouldReorg =
    !node.timely &&
    (traitsOf(fork).hasProposerLookahead || slot % spec.preset.SLOTS_PER_EPOCH !== 0) &&
    sameCheckpoint(node.unrealizedJustified, parent.unrealizedJustified) &&
    spec.epochAt(slot) - store.finalized.epoch <= spec.config.REORG_MAX_EPOCHS_SINCE_FINALIZATION &&
    msIntoSlot <= slotDeadlines(spec, fork).proposerReorgCutoff &&
    parent.slot + 1 === node.slot &&
    scores.attestationScore(parent) > scores.committeeFraction(spec.config.REORG_PARENT_WEIGHT_THRESHOLD);
  return shouldReorg ? parentRefOf(node) : head;
}
