import { toHex } from "@cresset/crypto";
import { requestOfBlock } from "@cresset/execution";
import { extendsPayloadOf } from "@cresset/fork-choice";
import { isBlinded } from "@cresset/spec";
import { Batch, type SlotAndRoot, unlessDamaged } from "@cresset/storage";
import { summarize } from "../block-summary.ts";
import type { ChainContext } from "../context.ts";
import { processOutline, readOutline } from "../history/outline.ts";
import { applyBlock } from "./apply-block.ts";
import { archiveFinalized } from "./finalization.ts";

/** A tail is this long only after a repair. */
const BLOCKS_BETWEEN_PRUNINGS = 256;

/**
 * Brings fork choice from its last snapshot up to the last import. The blocks were verified before they were stored,
 * but the engine's verdicts were not kept, so their payloads are optimistic until it has spoken again.
 */
export async function replayTail(context: ChainContext): Promise<void> {
  const { forkChoice, store, clock, log } = context;
  await archiveFinalized(context);
  await context.states.listStored();
  for (const block of forkChoice.blocks) await restorePayload(context, block);
  const tail = (await store.unfinalizedBlocks()).filter(({ root }) => forkChoice.get(root) === undefined);
  if (tail.length > 0) log.info({ blocks: tail.length }, "Replaying the blocks since fork choice was last stored");
  for (const [position, id] of tail.entries()) {
    if (position % BLOCKS_BETWEEN_PRUNINGS === BLOCKS_BETWEEN_PRUNINGS - 1) await archiveFinalized(context);
    // The clock may have been set back since.
    forkChoice.onTick(Math.max(id.slot, clock.currentSlot));
    if (await restoreBlock(context, id)) await restorePayload(context, id);
    else await store.commit(new Batch().deleteBlock(id));
  }
  forkChoice.onTick(clock.currentSlot);
}

async function restorePayload({ forkChoice, store }: ChainContext, { root }: SlotAndRoot): Promise<void> {
  if (forkChoice.require(root).payload !== "missing" || !(await store.hasPayload(root))) return;
  forkChoice.onPayload(root, "optimistic");
}

/** Says whether the block still has a place in the tree. */
async function restoreBlock(context: ChainContext, { root, slot }: SlotAndRoot): Promise<boolean> {
  const { forkChoice, states } = context;
  const block = await unlessDamaged(readOutline(context, root));
  const message = block?.message;
  const parent = message && forkChoice.get(toHex(message.parentRoot));
  if (message === undefined || parent === undefined) return false;

  const state = (await states.at({ root: parent.root, slot }, "unlimited")).clone();
  processOutline(state, message);
  const summary = summarize(root, message, state);
  if (parent.payload === "missing" && extendsPayloadOf(parent, summary.parentBlockHash)) return false;
  const ownPayload = !isBlinded(message) && requestOfBlock(message) === undefined ? "valid" : "optimistic";
  const payload = "signedExecutionPayloadBid" in message.body ? "missing" : ownPayload;
  applyBlock(context, { ...summary, payload, arrival: Number.POSITIVE_INFINITY }, message, state);
  return true;
}
