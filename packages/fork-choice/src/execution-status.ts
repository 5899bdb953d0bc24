// Optimistic sync. Gloas's text does not cover it, so the rules of Bellatrix are applied to the chain of payloads:
// a payload's ancestors are the payloads that its block builds on, and an invalid payload takes with it the blocks
// that build on it, but neither its own block nor those that build on the empty node.
import type { Hex } from "@cresset/crypto";
import { type NodeRef, type TreeNode, validityOf, ZERO_HASH } from "./block-node.ts";
import type { BlockTree } from "./block-tree.ts";

/** The blocks whose payloads are in the chain that ends at `ref`, newest first. */
function* payloadChain(tree: BlockTree, ref: NodeRef): Generator<TreeNode> {
  let node: TreeNode | undefined = tree.require(ref.root);
  let included = ref.payloadStatus === "full" || !node.hasSeparatePayload;
  while (node !== undefined) {
    if (included) yield node;
    included = node.buildsOnFull;
    node = node.parent;
  }
}

function propagate(tree: BlockTree): void {
  for (const node of tree.nodes) {
    if (node.parent !== undefined) node.ancestry = validityOf(node.parent, node.buildsOnFull ? "full" : "empty");
    if (node.ancestry === "invalid" && node.payload === "optimistic") node.payload = "invalid";
  }
}

export function forgetInvalid(tree: BlockTree): void {
  for (const node of tree.nodes) if (node.payload === "invalid") node.payload = "optimistic";
  propagate(tree);
}

/** Marks every payload in the chain of `ref` valid. A verdict of invalid is not overturned. */
export function markValid(tree: BlockTree, ref: NodeRef): void {
  if (validityOf(tree.require(ref.root), ref.payloadStatus) !== "optimistic") return;
  for (const node of payloadChain(tree, ref)) {
    if (node.payload !== "optimistic") break;
    node.payload = "valid";
  }
  tree.nodes[0].ancestry = "valid";
  propagate(tree);
}

/**
 * Marks the payloads after `latestValidHash` in the chain of `ref` invalid, and returns their blocks. If that hash is
 * absent or unknown, only the payload in question is at fault: the newest of this chain if `questioned` is `newest`,
 * and otherwise one that builds on this chain and was never imported. A verdict of valid is not overturned.
 */
export function markInvalid(
  tree: BlockTree,
  ref: NodeRef,
  latestValidHash: Hex | undefined,
  questioned: "newest" | "child",
): TreeNode[] {
  const suspects: TreeNode[] = [];
  let found = latestValidHash === ZERO_HASH;
  for (const node of payloadChain(tree, ref)) {
    found ||= node.blockHash === latestValidHash;
    if (node.blockHash === latestValidHash || node.payload === "valid") break;
    suspects.push(node);
  }
  // The latest valid payload may lie just before the tree's root.
  found ||= suspects.length > 0 && suspects[suspects.length - 1].parentBlockHash === latestValidHash;
  const faulty = suspects.slice(0, found ? suspects.length : questioned === "newest" ? 1 : 0);
  const changed = faulty.filter((node) => node.payload === "optimistic");
  for (const node of changed) node.payload = "invalid";
  if (changed.length > 0) propagate(tree);
  return changed;
}
