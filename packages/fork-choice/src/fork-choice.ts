import type { Hex } from "@cresset/crypto";
import { accept, type Spec, slotDeadlines, type Verdict } from "@cresset/spec";
import { checkVote, recordVote, type VoteData } from "./attestations.ts";
import {
  ancestorAt,
  type BlockNode,
  type BlockSummary,
  type Checkpoint,
  commonAncestor,
  extendsPayloadOf,
  later,
  type NodeRef,
  type TreeNode,
  validityOf,
} from "./block-node.ts";
import { BlockTree } from "./block-tree.ts";
import { FastConfirmation } from "./confirmation/fast-confirmation.ts";
import { decodeStore, encodeStore } from "./encoding.ts";
import { forgetInvalid, markInvalid, markValid } from "./execution-status.ts";
import { findHead, type Head, viableLeaves, type WeightedLeaf } from "./head.ts";
import { type PayloadVote, payloadVotesOf, recordPayloadVote, shouldBuildOnFull } from "./payload-votes.ts";
import { proposerHead } from "./proposer-head.ts";
import { removeBranch } from "./removal.ts";
import { Scores } from "./scores.ts";
import type { Store } from "./store.ts";
import { type Stakes, Votes } from "./votes.ts";

export interface NewBlock extends BlockSummary {
  readonly unrealizedFinalized: Checkpoint;
  /** `missing` from Gloas on, where `onPayload` follows. */
  readonly payload: "valid" | "optimistic" | "missing";
  /** Milliseconds from the start of the block's slot to its arrival. */
  readonly arrival: number;
  /** The members of all committees of the block's slot. */
  readonly slotAttesters?: Uint32Array;
}

export interface PruningPlan {
  /** The chain from the tree's old root to its new one, both included. */
  readonly history: readonly BlockNode[];
  readonly orphans: readonly BlockNode[];
}

/**
 * LMD-GHOST for every fork. It trusts what it is given: blocks, payloads and signatures are verified before.
 * Whenever `justified` moves, the caller supplies that checkpoint's `Stakes` before it asks for weights again.
 */
export class ForkChoice {
  private recentBlocks: TreeNode[] = [];

  private constructor(private readonly store: Store) {}

  /** `stateSlot` is the slot of the anchor's state, which may be advanced past the block. */
  static fromAnchor(spec: Spec, anchor: BlockSummary, stateSlot: number, payload: "valid" | "missing"): ForkChoice {
    const checkpoint = { epoch: spec.epochAt(stateSlot), root: anchor.root };
    const tree = new BlockTree(spec);
    tree.add(
      { ...anchor, unrealizedJustified: checkpoint },
      { payload, ancestry: "valid", timely: true, timelyForPayloadCommittee: true },
    );
    return new ForkChoice({
      spec,
      tree,
      votes: new Votes(),
      anchorEpoch: checkpoint.epoch,
      currentSlot: stateSlot,
      earliestPossibleSlot: stateSlot,
      justified: checkpoint,
      finalized: checkpoint,
      unrealizedJustified: checkpoint,
      unrealizedFinalized: checkpoint,
      boosted: undefined,
    });
  }

  /** Throws a `RangeError` for bytes that `encode` did not make. */
  static decode(spec: Spec, bytes: Uint8Array): ForkChoice {
    return new ForkChoice(decodeStore(spec, bytes));
  }

  encode(): Uint8Array {
    return encodeStore(this.store);
  }

  get currentSlot(): number {
    return this.store.currentSlot;
  }

  get justified(): Checkpoint {
    return this.store.justified;
  }

  get finalized(): Checkpoint {
    return this.store.finalized;
  }

  get boostedRoot(): Hex | undefined {
    return this.store.boosted?.root;
  }

  get stakes(): Stakes | undefined {
    return this.store.votes.stakes;
  }

  /** Parents come before their children; the first block is the oldest that is kept. */
  get blocks(): readonly BlockNode[] {
    return this.store.tree.nodes;
  }

  get(root: Hex): BlockNode | undefined {
    return this.store.tree.get(root);
  }

  /** Throws for a block that is not in the tree. */
  require(root: Hex): BlockNode {
    return this.store.tree.require(root);
  }

  isEquivocator(validator: number): boolean {
    return this.store.votes.equivocators.has(validator);
  }

  /** Whether the finalized checkpoint is in the chain of `node`. */
  descendsFromFinalized(node: BlockNode): boolean {
    const { spec, finalized } = this.store;
    return ancestorAt(node, spec.startSlot(finalized.epoch)).root === finalized.root;
  }

  setStakes(stakes: Stakes): void {
    this.store.votes.setStakes(stakes);
  }

  /**
   * A jump of any length is one step, since only blocks change what a later epoch boundary would do. Time may also
   * go back, as far as the latest block or vote, so that a clock which once ran ahead does no lasting harm.
   */
  onTick(clockSlot: number): void {
    const { store } = this;
    const slot = Math.max(clockSlot, store.earliestPossibleSlot);
    if (slot === store.currentSlot) return;
    const isNewEpoch = store.spec.epochAt(slot) > store.spec.epochAt(store.currentSlot);
    store.currentSlot = slot;
    store.boosted = undefined;
    if (isNewEpoch) this.updateCheckpoints(store.unrealizedJustified, store.unrealizedFinalized);
    // The attesters are a view of a whole shuffling, which old blocks must not keep alive.
    for (const node of this.recentBlocks) if (node.slot + 1 < slot) node.slotAttesters = undefined;
    this.recentBlocks = this.recentBlocks.filter((node) => node.slotAttesters !== undefined);
  }

  /** The parent must be in the tree, and so must its payload if the block builds on that. */
  onBlock(block: NewBlock): BlockNode {
    const { store } = this;
    const { spec, tree, currentSlot } = store;
    const known = tree.get(block.root);
    if (known !== undefined) return known;
    const parent = tree.require(block.parentRoot);
    const buildsOnFull = extendsPayloadOf(parent, block.parentBlockHash);
    if (buildsOnFull && parent.payload === "missing") throw new RangeError(`${parent.root} has no payload yet`);
    const parentRef: NodeRef = { root: parent.root, payloadStatus: buildsOnFull ? "full" : "empty" };

    const deadlines = slotDeadlines(spec, spec.forkAtSlot(block.slot));
    const arrival = block.slot === currentSlot ? block.arrival : Number.POSITIVE_INFINITY;
    const timely = arrival < deadlines.attestation;
    const headBefore = timely && store.boosted === undefined ? tree.require(findHead(store).root) : undefined;

    if (block.payload === "valid") markValid(tree, parentRef);
    const ancestry = validityOf(parent, parentRef.payloadStatus);
    const node = tree.add(block, {
      payload: ancestry === "invalid" && block.payload !== "missing" ? "invalid" : block.payload,
      ancestry,
      timely,
      timelyForPayloadCommittee: arrival < deadlines.payloadAttestation,
    });
    store.earliestPossibleSlot = Math.max(store.earliestPossibleSlot, block.slot);
    if (block.slot + 1 >= currentSlot) {
      node.slotAttesters = block.slotAttesters;
      this.recentBlocks.push(node);
    }
    if (headBefore !== undefined && this.dependentBlock(headBefore) === this.dependentBlock(node)) store.boosted = node;

    this.updateCheckpoints(block.justified, block.finalized);
    store.unrealizedJustified = later(store.unrealizedJustified, block.unrealizedJustified);
    store.unrealizedFinalized = later(store.unrealizedFinalized, block.unrealizedFinalized);
    if (spec.epochAt(block.slot) < spec.epochAt(currentSlot)) {
      this.updateCheckpoints(block.unrealizedJustified, block.unrealizedFinalized);
    }
    return node;
  }

  /** Gives a Gloas block its payload. */
  onPayload(root: Hex, validity: "valid" | "optimistic"): void {
    const node = this.store.tree.require(root);
    if (node.payload === "missing") node.payload = node.ancestry === "invalid" ? "invalid" : "optimistic";
    if (validity === "valid") this.markValid({ root, payloadStatus: "full" });
  }

  checkAttestation(vote: VoteData, isFromBlock = false): Verdict<BlockNode> {
    return checkVote(this.store, vote, isFromBlock);
  }

  onAttestation(vote: VoteData, voters: ArrayLike<number>, isFromBlock = false): Verdict<undefined> {
    const verdict = checkVote(this.store, vote, isFromBlock);
    if (verdict.kind !== "accept") return verdict;
    recordVote(this.store, verdict.value, vote, voters);
    return accept(undefined);
  }

  onEquivocation(validators: Iterable<number>): void {
    for (const validator of validators) this.store.votes.addEquivocator(validator);
  }

  /** `seats` are positions in the payload committee of the block's slot. */
  onPayloadVote(root: Hex, seats: Iterable<number>, vote: PayloadVote): void {
    recordPayloadVote(this.store, this.store.tree.require(root), seats, vote);
  }

  payloadVotes(root: Hex): (PayloadVote | undefined)[] {
    return payloadVotesOf(this.store, this.store.tree.require(root));
  }

  /** The engine found the latest payload in the chain of `ref` valid. */
  markValid(ref: NodeRef): void {
    markValid(this.store.tree, ref);
  }

  /** The engine found the latest payload in the chain of `ref` invalid. Returns the blocks of the faulty payloads. */
  markInvalid(ref: NodeRef, latestValidHash: Hex | undefined): BlockNode[] {
    return markInvalid(this.store.tree, ref, latestValidHash, "newest");
  }

  /** The same for a payload that builds on `parent` and was not imported. */
  markInvalidChild(parent: NodeRef, latestValidHash: Hex | undefined): BlockNode[] {
    return markInvalid(this.store.tree, parent, latestValidHash, "child");
  }

  /** Invalid payloads become optimistic again, for another engine to judge. */
  forgetInvalid(): void {
    forgetInvalid(this.store.tree);
  }

  /** Drops a block that is not final, with its descendants and whatever only they had justified. Returns them. */
  remove(root: Hex): BlockNode[] {
    return removeBranch(this.store, this.store.tree.require(root));
  }

  findHead(): Head {
    return findHead(this.store);
  }

  viableLeaves(): WeightedLeaf[] {
    return viableLeaves(this.store);
  }

  /** In Gwei, for each of `blocks`, with or without its payload. */
  weights(): bigint[] {
    const scores = new Scores(this.store);
    return this.store.tree.nodes.map((node) => scores.weight(node));
  }

  /** The rule reads this store as it is at each call. */
  startFastConfirmation(): FastConfirmation {
    return new FastConfirmation(this.store);
  }

  proposerHead(head: NodeRef, slot: number, msIntoSlot: number): NodeRef {
    return proposerHead(this.store, head, slot, msIntoSlot);
  }

  shouldBuildOnFull(head: NodeRef, slot: number): boolean {
    return shouldBuildOnFull(this.store, head, slot);
  }

  /**
   * What `prune` would do now, if anything: it keeps the finalized block and its descendants. If a third of the
   * stake broke the rules and the checkpoints conflict, everything from their common ancestor on is kept.
   */
  planPruning(): PruningPlan | undefined {
    const { store } = this;
    const checkpoints = [store.finalized, store.justified, store.unrealizedJustified, store.unrealizedFinalized];
    const base = checkpoints.map(({ root }) => this.require(root)).reduce(commonAncestor);
    if (base.parent === undefined) return undefined;
    const history: BlockNode[] = [];
    for (let node: BlockNode | undefined = base; node !== undefined; node = node.parent) history.push(node);
    const kept = new Set([base]);
    for (const node of this.blocks) if (node.parent !== undefined && kept.has(node.parent)) kept.add(node);
    for (const node of history) kept.add(node);
    return { history: history.reverse(), orphans: this.blocks.filter((node) => !kept.has(node)) };
  }

  prune(): void {
    const { store } = this;
    const base = this.planPruning()?.history.at(-1);
    if (base === undefined) return;
    store.votes.renumber(store.tree.pruneTo(store.tree.require(base.root)));
    if (store.boosted !== undefined && store.tree.get(store.boosted.root) === undefined) store.boosted = undefined;
  }

  /** The block that decided the current epoch's shuffling in the chain of `node`. */
  private dependentBlock(node: BlockNode): BlockNode {
    const { spec, currentSlot } = this.store;
    return ancestorAt(
      node,
      Math.max(0, spec.startSlot(spec.epochAt(currentSlot) - spec.preset.MIN_SEED_LOOKAHEAD) - 1),
    );
  }

  private updateCheckpoints(justified: Checkpoint, finalized: Checkpoint): void {
    this.store.justified = later(this.store.justified, justified);
    this.store.finalized = later(this.store.finalized, finalized);
  }
}
