import type { Hex } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import { type BlockSummary, extendsPayloadOf, type TreeNode } from "./block-node.ts";

type NodeStatus = Pick<TreeNode, "payload" | "ancestry" | "timely" | "timelyForPayloadCommittee">;

/** The proto-array: every block comes after its parent, so one pass in either direction carries a value through. */
export class BlockTree {
  nodes: TreeNode[] = [];
  private readonly byRoot = new Map<Hex, TreeNode>();

  constructor(private readonly spec: Spec) {}

  get(root: Hex): TreeNode | undefined {
    return this.byRoot.get(root);
  }

  require(root: Hex): TreeNode {
    const node = this.byRoot.get(root);
    if (node === undefined) throw new RangeError(`block ${root} is not in fork choice`);
    return node;
  }

  /** The first block added is the tree's root. Every other needs its parent. */
  add(block: BlockSummary, status: NodeStatus): TreeNode {
    const parent = this.nodes.length === 0 ? undefined : this.require(block.parentRoot);
    const node: TreeNode = {
      root: block.root,
      parentRoot: block.parentRoot,
      stateRoot: block.stateRoot,
      targetRoot: block.targetRoot,
      slot: block.slot,
      proposerIndex: block.proposerIndex,
      blockHash: block.blockHash,
      parentBlockHash: block.parentBlockHash,
      justified: block.justified,
      unrealizedJustified: block.unrealizedJustified,
      finalized: block.finalized,
      index: this.nodes.length,
      parent,
      children: [],
      hasSeparatePayload: this.spec.traitsAt(block.slot).hasSeparatePayload,
      buildsOnFull: parent === undefined || extendsPayloadOf(parent, block.parentBlockHash),
      ...status,
      payloadVotes: undefined,
      slotAttesters: undefined,
    };
    parent?.children.push(node);
    this.nodes.push(node);
    this.byRoot.set(node.root, node);
    return node;
  }

  /** Keeps `newRoot` and its descendants. The result maps each old index to the new one, or to -1. */
  pruneTo(newRoot: TreeNode): Int32Array {
    const newIndices = this.keep(newRoot);
    newRoot.parent = undefined;
    return newIndices;
  }

  /** Drops `block` and its descendants, with the same result. */
  remove(block: TreeNode): Int32Array {
    if (block.parent === undefined) throw new RangeError("the tree's root cannot be removed");
    block.parent.children.splice(block.parent.children.indexOf(block), 1);
    return this.keep(this.nodes[0], block);
  }

  private keep(top: TreeNode, cut?: TreeNode): Int32Array {
    const newIndices = new Int32Array(this.nodes.length).fill(-1);
    const kept: TreeNode[] = [];
    for (const node of this.nodes) {
      if (node === top || (node !== cut && node.parent !== undefined && newIndices[node.parent.index] >= 0)) {
        newIndices[node.index] = kept.push(node) - 1;
      } else {
        this.byRoot.delete(node.root);
      }
    }
    for (const [index, node] of kept.entries()) node.index = index;
    this.nodes = kept;
    return newIndices;
  }
}
