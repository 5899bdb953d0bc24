import type { Spec } from "@cresset/spec";
import type { Checkpoint, TreeNode } from "./block-node.ts";
import type { BlockTree } from "./block-tree.ts";
import type { Votes } from "./votes.ts";

/** The specification's `Store`, less blocks and states. */
export interface Store {
  readonly spec: Spec;
  readonly tree: BlockTree;
  readonly votes: Votes;
  /** The anchor plays the part of genesis: it counts as justified and finalized, whatever its state says. */
  anchorEpoch: number;
  currentSlot: number;
  /** The least that the time can be, given the blocks and votes that were taken. */
  earliestPossibleSlot: number;
  justified: Checkpoint;
  finalized: Checkpoint;
  unrealizedJustified: Checkpoint;
  unrealizedFinalized: Checkpoint;
  boosted: TreeNode | undefined;
}
