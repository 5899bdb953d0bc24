// Moves finalized blocks and payloads from the database to the history files.
import { setImmediate as nextTurn } from "node:timers/promises";
import { Batch, type HistoryRecord, isDamagedItem, SLOTS_PER_SEGMENT } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import { historyRecord } from "../history/engine-payloads.ts";

const BLOCKS_PER_STEP = 32;

/**
 * Says whether there is more to do. The oldest block of fork choice is copied and stays, since its child has yet to
 * decide on its payload. It must run in the filler's turn.
 */
export async function fileFinalized({ spec, store, forkChoice, payloads }: ChainContext): Promise<boolean> {
  const finalSlot = forkChoice.blocks[0].slot;
  const blocks = (await store.unfiledBlocks(BLOCKS_PER_STEP)).filter(({ slot }) => slot <= finalSlot);
  const records: HistoryRecord[] = [];
  const batch = new Batch();
  for (const block of blocks) {
    const { root } = block;
    const isSettled = block.slot < finalSlot;
    const entry = await store.history.index.of(root);
    for (const part of isSettled ? (["block", "payload"] as const) : (["block"] as const)) {
      const isFiled =
        entry !== undefined &&
        !["absent", "lost"].includes(entry[part].form) &&
        !store.damage.isLost({ kind: part, root });
      const bytes = isFiled ? undefined : await store.recent(part, root);
      if (bytes !== undefined) records.push(historyRecord(spec, part, block, bytes));
    }
    if (isSettled) batch.deleteBlock(block);
    await nextTurn();
  }
  if (records.length + batch.changes.length > 0) await store.history.write(await payloads.slim(records), batch);
  return blocks.length === BLOCKS_PER_STEP;
}

/**
 * Rewrites a segment without the transactions that the engine could not give when it was written, as while it synced.
 * A damaged one is left for another time.
 */
export async function slimSegment({ store, payloads, closing }: ChainContext, segment: number): Promise<void> {
  const entries = await store.history.index.between(segment, segment + SLOTS_PER_SEGMENT);
  const entry = entries.find(({ block, payload }) => block.form === "heavy" || payload.form === "heavy");
  try {
    const record = entry && (await store.history.read(entry, entry.block.form === "heavy" ? "block" : "payload"));
    if (record === undefined || (await payloads.slim([record]))[0].form !== "slim") return;
    await store.history.rewrite(segment, (records) => {
      closing.throwIfAborted();
      return payloads.slim(records);
    });
  } catch (error) {
    if (!isDamagedItem(error)) throw error;
  }
}
