export type { VoteData } from "./attestations.ts";
export {
  ancestorAt,
  type BlockNode,
  type BlockSummary,
  blockValidity,
  type Checkpoint,
  commonAncestor,
  executionHashOf,
  extendsPayloadOf,
  hasUsablePayload,
  type NodeRef,
  type PayloadState,
  parentRefOf,
  sameCheckpoint,
  type Validity,
  validityOf,
  ZERO_HASH,
} from "./block-node.ts";
export type { ConfirmationInputs, FastConfirmation } from "./confirmation/fast-confirmation.ts";
export type { Balances } from "./confirmation/support.ts";
export { ForkChoice, type NewBlock, type PruningPlan } from "./fork-choice.ts";
export type { Head, WeightedLeaf } from "./head.ts";
export type { PayloadVote } from "./payload-votes.ts";
export type { Stakes } from "./votes.ts";
