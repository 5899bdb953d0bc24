import { type Hex, toHex } from "@cresset/crypto";
import { ZERO_ROOT } from "@cresset/spec";

export const ZERO_HASH: Hex = toHex(ZERO_ROOT);

export interface Checkpoint {
  readonly epoch: number;
  readonly root: Hex;
}

/** What fork choice needs of a block and its post-state. */
export interface BlockSummary {
  readonly root: Hex;
  readonly parentRoot: Hex;
  readonly stateRoot: Hex;
  /** The checkpoint block of the block's own epoch. */
  readonly targetRoot: Hex;
  readonly slot: number;
  readonly proposerIndex: number;
  /** Of the payload, or from Gloas on of the bid. Both are `ZERO_HASH` before the merge. */
  readonly blockHash: Hex;
  readonly parentBlockHash: Hex;
  readonly justified: Checkpoint;
  readonly unrealizedJustified: Checkpoint;
  readonly finalized: Checkpoint;
}

export type Validity = "valid" | "optimistic" | "invalid";
/** A block before the merge has a `valid` payload. Only a Gloas block's can be `missing`. */
export type PayloadState = Validity | "missing";

/** A Gloas block with or without its payload. Blocks of earlier forks are always `full`. */
export interface NodeRef {
  readonly root: Hex;
  readonly payloadStatus: "empty" | "full";
}

/** One entry stands for all three of Gloas's nodes: pending, empty and full. */
export interface TreeNode extends BlockSummary {
  index: number;
  parent: TreeNode | undefined;
  readonly children: TreeNode[];
  readonly hasSeparatePayload: boolean;
  readonly buildsOnFull: boolean;
  payload: PayloadState;
  /** The worst status among the payloads that the block builds on. */
  ancestry: Validity;
  readonly timely: boolean;
  readonly timelyForPayloadCommittee: boolean;
  /** One `PayloadVote` code for each seat of the payload committee, once any has voted. */
  payloadVotes: Uint8Array | undefined;
  /** The members of the slot's committees, kept only while a re-org of the block is possible. */
  slotAttesters: Uint32Array | undefined;
}

/** A block in fork choice, as others may read it. */
export interface BlockNode extends BlockSummary {
  readonly parent: BlockNode | undefined;
  readonly children: readonly BlockNode[];
  readonly hasSeparatePayload: boolean;
  /** Whether the parent's payload is part of this block's chain. */
  readonly buildsOnFull: boolean;
  readonly payload: PayloadState;
  readonly ancestry: Validity;
  readonly timely: boolean;
}

/** A Gloas block stands or falls with the payloads before it; an earlier block with its own too. */
export function blockValidity(node: BlockNode): Validity {
  return validityOf(node, node.hasSeparatePayload ? "empty" : "full");
}

export function validityOf(node: BlockNode, payloadStatus: NodeRef["payloadStatus"]): Validity {
  if (payloadStatus === "empty" || node.payload === "missing" || node.ancestry === "invalid") return node.ancestry;
  return node.payload;
}

export function hasUsablePayload(node: BlockNode): boolean {
  return node.payload === "valid" || node.payload === "optimistic";
}

/** The node that `block` builds on. */
export function parentRefOf(block: BlockNode): NodeRef {
  return { root: block.parentRoot, payloadStatus: block.buildsOnFull ? "full" : "empty" };
}

/** Whether a child whose payload has `parentBlockHash` takes in the payload of `parent`. */
export function extendsPayloadOf(parent: BlockNode, parentBlockHash: Hex): boolean {
  return !parent.hasSeparatePayload || parent.blockHash === parentBlockHash;
}

/** The latest execution block in the chain that ends at `node`. */
export function executionHashOf(node: BlockNode, payloadStatus: NodeRef["payloadStatus"]): Hex {
  return payloadStatus === "full" || !node.hasSeparatePayload ? node.blockHash : node.parentBlockHash;
}

/** The latest block at or before `slot`. Where that is older than the tree, the tree's root stands in for it. */
export function ancestorAt(node: BlockNode, slot: number): BlockNode {
  let ancestor = node;
  while (ancestor.slot > slot && ancestor.parent !== undefined) ancestor = ancestor.parent;
  return ancestor;
}

export function commonAncestor(first: BlockNode, second: BlockNode): BlockNode {
  let [left, right] = [first, second];
  while (left !== right) {
    if (left.slot < right.slot) [left, right] = [right, left];
    if (left.parent === undefined) break;
    left = left.parent;
  }
  return left;
}

export function sameCheckpoint(left: Checkpoint, right: Checkpoint): boolean {
  return left.epoch === right.epoch && left.root === right.root;
}

export function later(current: Checkpoint, candidate: Checkpoint): Checkpoint {
  return candidate.epoch > current.epoch ? candidate : current;
}
