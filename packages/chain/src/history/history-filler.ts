import { type SignatureVerifier, toHex } from "@cresset/crypto";
import {
  accept,
  blockRootOf,
  GENESIS_SLOT,
  ignore,
  narrow,
  type Refusal,
  reject,
  SerialQueue,
  type SignedBlock,
  type SignedEnvelope,
  type Verdict,
  type Wait,
} from "@cresset/spec";
import { Batch, type HistoryRecord, type SlotAndRoot } from "@cresset/storage";
import { checkForkOfBlock, type VerificationContext } from "../verification/block-candidate.ts";
import type { WorkQueue } from "../work/work-queue.ts";
import { markRecord } from "./engine-payloads.ts";
import { type Gap, gapsBelow, gapUnder, putGaps } from "./gaps.ts";
import { OldBatch } from "./old-batch.ts";
import { type OldBlock, parentPayloadOf } from "./old-blocks.ts";

/** Blocks that lead to the gap's end, newest first. */
interface Linked {
  readonly blocks: readonly OldBlock[];
  /** The oldest of them is the newest that we already held: the gap is closed. */
  readonly joinsHistory: boolean;
}

/** Extends the finalized history backwards. It touches no block that fork choice may still drop, so it needs no writer. */
export class HistoryFiller {
  /** Whatever else changes the finalized history takes its turn here too. */
  readonly turns = new SerialQueue();

  constructor(
    private readonly context: VerificationContext,
    private readonly work: Pick<WorkQueue, "run">,
    private readonly verifier: SignatureVerifier,
    /** Newest first. */
    public gaps: readonly Gap[],
  ) {}

  /**
   * Checks blocks, oldest first, and stores them with the payloads that the chain built on, in one batch. The last must
   * be the one that the newest gap lacks, or they are ignored. Waits for a payload that is needed and was not given.
   * Throws `WorkRefused`.
   */
  fill(blocks: readonly SignedBlock[], envelopes: readonly SignedEnvelope[]): Promise<Verdict<undefined>> {
    return this.turns.run(async () => {
      const gap = this.gaps.at(0);
      if (gap === undefined) return ignore("backfill_no_gap");
      const linked = await this.link(gap, blocks);
      if ("kind" in linked) return linked;
      const records = await this.verify(gap, linked.blocks, envelopes);
      if ("kind" in records) return records;
      const batch = new Batch();
      const { gaps, voids } = await this.settleInto(batch, gap, linked, records);
      await this.work.run("background", () => this.context.store.history.write([...voids, ...records], batch));
      this.gaps = gaps;
      return accept(undefined);
    });
  }

  private async link(gap: Gap, given: readonly SignedBlock[]): Promise<Linked | Refusal> {
    const { spec, store } = this.context;
    const blocks: OldBlock[] = [];
    for (const block of given.toReversed()) {
      const wrongFork = checkForkOfBlock(spec, block);
      if (wrongFork !== undefined) return wrongFork;
      const root = await this.work.run("background", () => toHex(blockRootOf(spec, block.message)));
      const child = blocks.at(-1)?.block.message;
      if (child !== undefined && toHex(child.parentRoot) !== root) return reject("backfill_not_a_chain");
      blocks.push({ root, slot: narrow(block.message.slot), block });
    }
    if (blocks.at(0)?.root !== gap.root) return ignore("backfill_unlinked");
    for (const [position, { root, slot }] of blocks.entries()) {
      const isHeld =
        slot <= gap.floor &&
        (await store.canonicalRoot(slot)) === root &&
        (await store.slotOfBlock(root)) !== undefined;
      if (isHeld) return { blocks: blocks.slice(0, position + 1), joinsHistory: true };
    }
    return { blocks, joinsHistory: false };
  }

  /** One block a turn of the work queue, so that nothing urgent waits for a whole batch. */
  private async verify(
    gap: Gap,
    blocks: readonly OldBlock[],
    envelopes: readonly SignedEnvelope[],
  ): Promise<HistoryRecord[] | Refusal | Wait> {
    const byRoot = new Map(envelopes.map((envelope) => [toHex(envelope.message.beaconBlockRoot), envelope]));
    const batch = new OldBatch(this.context);
    // For the anchor it is absent: that payload is imported like any new one.
    let { childBuildsOn } = gap;
    for (const old of blocks) {
      const refusal = await this.work.run("background", () => {
        batch.addBlock(old);
        return batch.addPayload(old, childBuildsOn, byRoot.get(old.root));
      });
      if (refusal !== undefined) return refusal;
      childBuildsOn = parentPayloadOf(old.block);
    }
    return batch.finish(this.verifier);
  }

  /** Drops what an earlier anchor's chain had in these slots and this one has not, and gives the gaps that remain. */
  private async settleInto(
    batch: Batch,
    gap: Gap,
    { blocks, joinsHistory }: Linked,
    records: readonly HistoryRecord[],
  ): Promise<{ gaps: Gap[]; voids: HistoryRecord[] }> {
    const { store, forkChoice } = this.context;
    const { slot, block } = blocks[blocks.length - 1];
    // Those that stay are written anew, since the chain may have done without their payload. The anchor's is its own.
    const held = await store.canonicalBlocks(slot, gap.end);
    const isAnchor = ({ root }: SlotAndRoot): boolean =>
      root === gap.root && (gap.childBuildsOn === undefined || forkChoice.get(root) !== undefined);
    const voids = held.filter((each) => !isAnchor(each)).map((each) => markRecord("void", each));
    for (const record of records) batch.putCanonical(record);
    const older = this.gaps.slice(1);
    const isClosed = joinsHistory || slot === GENESIS_SLOT;
    const gaps = isClosed
      ? older.filter(({ end }) => end <= slot)
      : await gapsBelow(store, slot, gapUnder(block, -1), older);
    putGaps(batch, gaps);
    return { gaps, voids };
  }
}
