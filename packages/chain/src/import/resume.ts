import { toHex } from "@cresset/crypto";
import { requestOfBlock } from "@cresset/execution";
import { extendsPayloadOf } from "@cresset/fork-choice";
import { decodeSignedBlock } from "@cresset/spec";
import { processBlock, SignatureBatch } from "@cresset/state-transition";
import { Batch, type SlotAndRoot } from "@cresset/storage";
import { summarize } from "../block-summary.ts";
import type { ChainContext } from "../context.ts";
import { applyBlock } from "./apply-block.ts";
import { archiveFinalized } from "./finalization.ts";

/**
 * Brings fork choice from its last snapshot up to the last import. The blocks were verified before they were stored,
 * but the engine's verdicts were not kept, so their payloads are optimistic until it has spoken again.
 */
export async function replayTail(context: ChainContext): Promise<void> {
  const { forkChoice, store, clock, log } = context;
  await archiveFinalized(context);
  for (const block of forkChoice.blocks) await restorePayload(context, block);
  const tail = (await store.unfinalizedBlocks()).filter(({ root }) => forkChoice.get(root) === undefined);
  if (tail.length > 0) log.info({ blocks: tail.length }, "Replaying the blocks since fork choice was last stored");
  for (const id of tail) {
    // The clock may have been set back since.
    forkChoice.onTick(Math.max(id.slot, clock.currentSlot));
    if (await restoreBlock(context, id)) await restorePayload(context, id);
    else await store.commit(new Batch().deleteBlock(id));
  }
  forkChoice.onTick(clock.currentSlot);
}

async function restorePayload({ forkChoice, store }: ChainContext, { root }: SlotAndRoot): Promise<void> {
  if (forkChoice.require(root).payload !== "missing" || (await store.payload(root)) === undefined) return;
  forkChoice.onPayload(root, "optimistic");
}

/** Says whether the block still has a place in the tree. */
async function restoreBlock(context: ChainContext, { root, slot }: SlotAndRoot): Promise<boolean> {
  const { spec, store, forkChoice, states } = context;
  const bytes = await store.block(root);
  const message = bytes && decodeSignedBlock(spec, bytes).message;
  const parent = message && forkChoice.get(toHex(message.parentRoot));
  if (message === undefined || parent === undefined) return false;

  const state = (await states.at({ root: parent.root, slot }, "unlimited")).clone();
  processBlock(state, message, new SignatureBatch());
  const summary = summarize(root, message, state);
  if (parent.payload === "missing" && extendsPayloadOf(parent, summary.parentBlockHash)) return false;
  const ownPayload = requestOfBlock(message) === undefined ? "valid" : "optimistic";
  const payload = "signedExecutionPayloadBid" in message.body ? "missing" : ownPayload;
  applyBlock(context, { ...summary, payload, arrival: Number.POSITIVE_INFINITY }, message, state);
  return true;
}
