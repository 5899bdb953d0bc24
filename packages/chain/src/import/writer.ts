import type { Hex } from "@cresset/crypto";
import { type BlockNode, blockValidity, type Checkpoint, type NodeRef } from "@cresset/fork-choice";
import { describeError, ignore, type Refusal, SerialQueue, type Wait } from "@cresset/spec";
import { Batch } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import type { BlockImport, PayloadImport, Verified } from "../verification/verified.ts";
import type { VoteQueue } from "../vote-queue.ts";
import { applyBlock } from "./apply-block.ts";
import { archiveFinalized } from "./finalization.ts";
import { announceHead, computeHead, refreshStakes } from "./head-tracker.ts";

/** Finalization stores fork choice each epoch. Without finality, this bounds what a restart must import again. */
const EPOCHS_OF_BLOCKS_BETWEEN_SNAPSHOTS = 2;

/**
 * The one place where blocks, payloads, time and the engine's verdicts change the chain, one at a time. It never
 * waits for a signature or for the engine. An import is on disk before fork choice hears of it.
 */
export class Writer {
  private readonly queue = new SerialQueue();
  private blocksSinceSnapshot = 0;
  private announcedFinality: Checkpoint;

  constructor(
    private readonly context: ChainContext,
    private readonly votes: VoteQueue,
    public head: ChainHead,
  ) {
    this.announcedFinality = context.forkChoice.finalized;
  }

  /** `recheck` runs within the writer's turn, since the chain may have moved on during verification. */
  importBlock(
    { source, block, bytes, summary, state }: Verified<BlockImport>,
    recheck: () => Promise<Refusal | Wait | undefined>,
  ): Promise<Refusal | Wait | undefined> {
    return this.write(async () => {
      const refusal = await recheck();
      if (refusal !== undefined) return refusal;
      await this.context.store.commit(new Batch().putBlock(summary, bytes));
      const node = applyBlock(this.context, summary, block.message, state);
      this.blocksSinceSnapshot++;
      const { root, slot } = node;
      const optimistic = blockValidity(node) !== "valid";
      const event = { root, slot, source, optimistic, block, state, readyAt: summary.arrival };
      await this.updateHead(() => this.context.events.emit("block", event));
      return undefined;
    });
  }

  importPayload({ source, root, envelope, bytes, validity }: Verified<PayloadImport>): Promise<Refusal | undefined> {
    const { store, forkChoice, events } = this.context;
    return this.write(async () => {
      const node = forkChoice.get(root);
      if (node === undefined) return ignore("payload_block_unknown", `block ${root} was pruned`);
      await store.commit(new Batch().putPayload(root, bytes));
      forkChoice.onPayload(root, validity);
      const optimistic = node.payload !== "valid";
      await this.updateHead(() => events.emit("payload", { root, slot: node.slot, source, optimistic, envelope }));
      return undefined;
    });
  }

  /** Takes in the time and the votes since the last call. */
  update(): Promise<ChainHead> {
    return this.write(() => this.updateHead());
  }

  markValid(ref: NodeRef): Promise<ChainHead> {
    return this.changeStatus(ref, () => this.context.forkChoice.markValid(ref));
  }

  markInvalid(ref: NodeRef, latestValidHash: Hex | undefined): Promise<ChainHead> {
    return this.changeStatus(ref, () => this.reportInvalid(this.context.forkChoice.markInvalid(ref, latestValidHash)));
  }

  markInvalidChild(parent: NodeRef, latestValidHash: Hex | undefined): Promise<ChainHead> {
    const { forkChoice } = this.context;
    return this.changeStatus(parent, () => this.reportInvalid(forkChoice.markInvalidChild(parent, latestValidHash)));
  }

  forgetInvalid(): Promise<ChainHead> {
    return this.changeStatus(this.head, () => this.context.forkChoice.forgetInvalid());
  }

  saveForkChoice(): Promise<void> {
    return this.queue.run(() => this.snapshot());
  }

  private changeStatus(ref: NodeRef, change: () => void): Promise<ChainHead> {
    return this.write(() => {
      if (this.context.forkChoice.get(ref.root) !== undefined) change();
      return this.updateHead();
    });
  }

  private reportInvalid(blocks: readonly BlockNode[]): void {
    const { forkChoice, log } = this.context;
    const oldest = blocks.at(-1);
    if (oldest === undefined) return;
    const fields = { slot: oldest.slot, root: oldest.root, payloads: blocks.length };
    log.warn(fields, "Imported payloads have turned out invalid, and their chain is given up");
    if (blockValidity(forkChoice.require(forkChoice.justified.root)) !== "invalid") return;
    log.error(
      forkChoice.justified,
      "The execution client rejects the justified checkpoint, so this node does no duties. If the client is at fault, " +
        `replace it. If the chain is, restart with --invalid-block-roots ${this.firstInvalidBlock().root}`,
    );
  }

  /** In the justified chain. A Gloas block outlives its own payload. */
  private firstInvalidBlock(): BlockNode {
    let block = this.context.forkChoice.require(this.context.forkChoice.justified.root);
    while (block.parent !== undefined && blockValidity(block.parent) === "invalid") block = block.parent;
    return block;
  }

  private write<Result>(change: () => Promise<Result>): Promise<Result> {
    return this.queue.run(async () => {
      const { forkChoice, clock } = this.context;
      forkChoice.onTick(clock.currentSlot);
      this.votes.release();
      await refreshStakes(this.context);
      return change();
    });
  }

  private async updateHead(announceCause?: () => void): Promise<ChainHead> {
    const { forkChoice, events, log } = this.context;
    const previous = this.head;
    this.head = await computeHead(this.context);
    announceCause?.();
    announceHead(this.context, previous, this.head);
    try {
      await this.persist();
    } catch (error) {
      log.error({ error: describeError(error) }, "Could not store fork choice or finality; this will be tried again");
    }
    const checkpoint = forkChoice.finalized;
    if (checkpoint.epoch > this.announcedFinality.epoch) {
      this.announcedFinality = checkpoint;
      events.emit("finalized", { checkpoint, block: forkChoice.require(checkpoint.root) });
    }
    return this.head;
  }

  private async persist(): Promise<void> {
    const interval = this.context.spec.startSlot(EPOCHS_OF_BLOCKS_BETWEEN_SNAPSHOTS);
    if (await archiveFinalized(this.context)) this.blocksSinceSnapshot = 0;
    else if (this.blocksSinceSnapshot >= interval) await this.snapshot();
  }

  private async snapshot(): Promise<void> {
    const { store, forkChoice } = this.context;
    await store.commit(new Batch().putForkChoice(forkChoice.encode()));
    this.blocksSinceSnapshot = 0;
  }
}
