import { blockValidity, hasUsablePayload, type NodeRef, type TreeNode } from "./block-node.ts";
import { shouldExtendPayload } from "./payload-votes.ts";
import { Scores } from "./scores.ts";
import type { Store } from "./store.ts";
import { EMPTY, FULL, PENDING, positionOf } from "./votes.ts";

type Side = typeof EMPTY | typeof FULL;

export interface Head extends NodeRef {
  /** False if no branch agrees with the store's checkpoints, so that the justified block stands in. */
  readonly viable: boolean;
}

export interface WeightedLeaf extends NodeRef {
  readonly weight: bigint;
}

/** The specification's filtered node tree. */
class ViableTree {
  private readonly viable: Uint8Array;

  constructor(store: Store) {
    const { nodes } = store.tree;
    const underFinalized = markFinalizedDescendants(store);
    this.viable = new Uint8Array(positionOf(nodes.length, PENDING));
    const hasChildren = new Uint8Array(this.viable.length);
    for (let index = nodes.length - 1; index >= 0; index--) {
      const node = nodes[index];
      if (blockValidity(node) === "invalid") continue;
      const viableAsLeaf = underFinalized[index] === 1 && hasViableSource(store, node);
      const [pending, empty, full] = [positionOf(index, PENDING), positionOf(index, EMPTY), positionOf(index, FULL)];
      if (viableAsLeaf && node.hasSeparatePayload && hasChildren[empty] === 0) this.viable[empty] = 1;
      if (viableAsLeaf && hasUsablePayload(node) && hasChildren[full] === 0) this.viable[full] = 1;
      this.viable[pending] = this.viable[empty] | this.viable[full];
      if (node.parent === undefined) continue;
      const above = positionOf(node.parent.index, node.buildsOnFull ? FULL : EMPTY);
      hasChildren[above] = 1;
      this.viable[above] |= this.viable[pending];
    }
  }

  sidesOf(node: TreeNode): Side[] {
    return ([EMPTY, FULL] as const).filter((side) => this.viable[positionOf(node.index, side)] === 1);
  }

  childrenOf(node: TreeNode, side: Side): TreeNode[] {
    return node.children.filter(
      (child) => child.buildsOnFull === (side === FULL) && this.viable[positionOf(child.index, PENDING)] === 1,
    );
  }
}

function markFinalizedDescendants({ spec, tree, finalized }: Store): Uint8Array {
  const marks = new Uint8Array(tree.nodes.length);
  const finalizedSlot = spec.startSlot(finalized.epoch);
  for (const node of tree.nodes) {
    const inherits = node.parent !== undefined && marks[node.parent.index] === 1 && node.slot > finalizedSlot;
    if (inherits || node.root === finalized.root) marks[node.index] = 1;
  }
  return marks;
}

function hasViableSource({ spec, justified, anchorEpoch, currentSlot }: Store, node: TreeNode): boolean {
  const currentEpoch = spec.epochAt(currentSlot);
  const source = spec.epochAt(node.slot) < currentEpoch ? node.unrealizedJustified : node.justified;
  return justified.epoch === anchorEpoch || source.epoch === justified.epoch || source.epoch + 2 >= currentEpoch;
}

function refOf(node: TreeNode, side: Side): NodeRef {
  return { root: node.root, payloadStatus: side === FULL || !node.hasSeparatePayload ? "full" : "empty" };
}

function betterSide(store: Store, scores: Scores, node: TreeNode): Side {
  if (node.slot + 1 === store.currentSlot) return shouldExtendPayload(store, node) ? FULL : EMPTY;
  return scores.weight(node, FULL) >= scores.weight(node, EMPTY) ? FULL : EMPTY;
}

function betterChild(scores: Scores, left: TreeNode, right: TreeNode): TreeNode {
  const lead = scores.weight(left) - scores.weight(right);
  return lead > 0n || (lead === 0n && left.root > right.root) ? left : right;
}

export function findHead(store: Store): Head {
  const tree = new ViableTree(store);
  const scores = new Scores(store);
  let node = store.tree.require(store.justified.root);
  if (tree.sidesOf(node).length === 0) return { ...refOf(node, EMPTY), viable: false };
  for (;;) {
    const sides = tree.sidesOf(node);
    const side = sides.length === 1 ? sides[0] : betterSide(store, scores, node);
    const children = tree.childrenOf(node, side);
    if (children.length === 0) return { ...refOf(node, side), viable: true };
    node = children.reduce((best, child) => betterChild(scores, best, child));
  }
}

/** The nodes that could become the head, with their weights in Gwei. */
export function viableLeaves(store: Store): WeightedLeaf[] {
  const tree = new ViableTree(store);
  const scores = new Scores(store);
  const leaves: WeightedLeaf[] = [];
  const open = [store.tree.require(store.justified.root)];
  for (let node = open.pop(); node !== undefined; node = open.pop()) {
    for (const side of tree.sidesOf(node)) {
      const children = tree.childrenOf(node, side);
      open.push(...children);
      if (children.length > 0) continue;
      leaves.push({ ...refOf(node, side), weight: scores.weight(node, node.hasSeparatePayload ? side : PENDING) });
    }
  }
  return leaves;
}
