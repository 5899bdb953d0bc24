import { type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import {
  accept,
  blockRootOf,
  encodeSignedBlock,
  GENESIS_SLOT,
  ignore,
  narrow,
  type Refusal,
  reject,
  type SignedBlock,
  type SignedEnvelope,
  type Verdict,
  type Wait,
  waitFor,
} from "@cresset/spec";
import { SignatureBatch } from "@cresset/state-transition";
import { Batch } from "@cresset/storage";
import { SerialQueue } from "../serial-queue.ts";
import { checkForkOfBlock, type VerificationContext } from "../verification/block-candidate.ts";
import type { WorkQueue } from "../work/work-queue.ts";
import { type Gap, gapsBelow, putGaps } from "./gaps.ts";
import { bidOf, checkOldPayload, type OldBlock, parentPayloadOf, proposerSignatureSet } from "./old-blocks.ts";

/** Blocks that lead to the gap's end, newest first. */
interface Linked {
  readonly blocks: readonly OldBlock[];
  /** The oldest of them is the newest that we already held: the gap is closed. */
  readonly joinsHistory: boolean;
}

/** Extends the finalized history backwards. It touches no block that fork choice may still drop, so it needs no writer. */
export class HistoryFiller {
  private readonly queue = new SerialQueue();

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
    return this.queue.run(async () => {
      const gap = this.gaps.at(0);
      if (gap === undefined) return ignore("backfill_no_gap");
      const linked = await this.link(gap, blocks);
      if ("kind" in linked) return linked;
      const batch = new Batch();
      const refusal = await this.verifyInto(batch, gap, linked.blocks, envelopes);
      if (refusal !== undefined) return refusal;
      const gaps = await this.settleInto(batch, gap, linked);
      await this.work.run("background", () => this.context.store.commit(batch));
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
      const isHeld = slot <= gap.floor && (await store.canonicalRoot(slot)) === root && (await store.block(root));
      if (isHeld) return { blocks: blocks.slice(0, position + 1), joinsHistory: true };
    }
    return { blocks, joinsHistory: false };
  }

  /** One block a turn of the work queue, so that nothing urgent waits for a whole batch. */
  private async verifyInto(
    batch: Batch,
    gap: Gap,
    blocks: readonly OldBlock[],
    envelopes: readonly SignedEnvelope[],
  ): Promise<Refusal | Wait | undefined> {
    const byRoot = new Map(envelopes.map((envelope) => [toHex(envelope.message.beaconBlockRoot), envelope]));
    const signatures = new SignatureBatch();
    let { childBuildsOn } = gap;
    for (const old of blocks) {
      const refusal = await this.work.run("background", () => {
        this.addBlock(batch, signatures, old);
        return this.addPayload(batch, signatures, old, childBuildsOn, byRoot.get(old.root));
      });
      if (refusal !== undefined) return refusal;
      childBuildsOn = parentPayloadOf(old.block);
    }
    const brokenRule = await signatures.firstBrokenRule(this.verifier);
    return brokenRule === undefined ? undefined : reject(brokenRule);
  }

  private addBlock(batch: Batch, signatures: SignatureBatch, old: OldBlock): void {
    const { spec, head } = this.context;
    if (old.slot !== GENESIS_SLOT) signatures.add("backfill_block_signature", proposerSignatureSet(head().state, old));
    // Nobody signs the genesis block, and clients differ in what they put there.
    const signature = old.slot === GENESIS_SLOT ? new Uint8Array(old.block.signature.length) : old.block.signature;
    batch.putFinalizedBlock(old, encodeSignedBlock(spec, { ...old.block, signature }));
  }

  private addPayload(
    batch: Batch,
    signatures: SignatureBatch,
    old: OldBlock,
    childBuildsOn: Hex | undefined,
    envelope: SignedEnvelope | undefined,
  ): Refusal | Wait | undefined {
    const { spec, head } = this.context;
    const bid = bidOf(old.block);
    // The anchor's payload is imported like any new one, and the genesis block never had an envelope.
    if (bid === undefined || childBuildsOn === undefined || old.slot === GENESIS_SLOT) return undefined;
    if (toHex(bid.blockHash) !== childBuildsOn) {
      batch.deletePayload(old.root);
      return undefined;
    }
    if (envelope === undefined) return waitFor({ kind: "payload", root: old.root });
    const sets = checkOldPayload(head().state, old, bid, envelope);
    if ("kind" in sets) return sets;
    for (const set of sets) signatures.add("backfill_payload_signature", set);
    batch.putPayload(old.root, spec.types.gloas.SignedExecutionPayloadEnvelope.serialize(envelope));
    return undefined;
  }

  /** Drops what an earlier anchor's chain had in these slots and this one has not, and gives the gaps that remain. */
  private async settleInto(batch: Batch, gap: Gap, { blocks, joinsHistory }: Linked): Promise<Gap[]> {
    const { store } = this.context;
    const { slot, block } = blocks[blocks.length - 1];
    const rootsBySlot = new Map(blocks.map((each) => [each.slot, each.root]));
    for (const held of await store.canonicalBlocks(slot, gap.end)) {
      if (rootsBySlot.get(held.slot) !== held.root) batch.deleteBlock(held);
      if (!rootsBySlot.has(held.slot)) batch.deleteFinalizedSlot(held.slot);
    }
    const older = this.gaps.slice(1);
    const rest = { root: toHex(block.message.parentRoot), end: slot, childBuildsOn: parentPayloadOf(block) };
    const isClosed = joinsHistory || slot === GENESIS_SLOT;
    const gaps = isClosed ? older.filter(({ end }) => end <= slot) : await gapsBelow(store, slot, rest, older);
    putGaps(batch, gaps);
    return gaps;
  }
}
