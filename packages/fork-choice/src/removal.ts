// Taking a banned block out of the tree. The specification has no such step: it is the operator's way out of a chain
// that a faulty execution client let in, and that may have been justified.
import { ancestorAt, later, type TreeNode } from "./block-node.ts";
import type { Store } from "./store.ts";

/** Removes `block` and its descendants, which it returns. The finalized block must not be among them. */
export function removeBranch(store: Store, block: TreeNode): TreeNode[] {
  const { spec, tree, finalized } = store;
  const before = tree.nodes;
  store.votes.renumber(tree.remove(block));
  store.boosted = undefined;

  // The checkpoints go back to what the remaining blocks show.
  store.justified = finalized;
  store.unrealizedJustified = finalized;
  store.unrealizedFinalized = finalized;
  for (const node of tree.nodes) {
    if (ancestorAt(node, spec.startSlot(finalized.epoch)).root !== finalized.root) continue;
    const isPast = spec.epochAt(node.slot) < spec.epochAt(store.currentSlot);
    store.justified = later(store.justified, isPast ? node.unrealizedJustified : node.justified);
    store.unrealizedJustified = later(store.unrealizedJustified, node.unrealizedJustified);
  }
  // Perhaps only the removed blocks had justified it. Like an anchor, it must then leave every branch viable.
  if (store.justified === finalized) store.anchorEpoch = finalized.epoch;
  return before.filter((node) => tree.get(node.root) === undefined);
}
