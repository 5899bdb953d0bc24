import { FAR_FUTURE_EPOCH, minEpochsForBlockRequests, narrow } from "@cresset/spec";
import { Batch, unlessDamaged } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import { type Gap, gapUnder, putGaps } from "../history/gaps.ts";
import type { HistoryFiller } from "../history/history-filler.ts";
import { readOutline } from "../history/outline.ts";
import { LightClientRecords } from "../light-client/records.ts";

const BLOCKS_PER_STEP = 256;

/** Counted from finality and not from the clock, so that a node that is far behind keeps as much as any other. */
async function firstKeptSlot({ spec, clock, forkChoice, states }: ChainContext): Promise<number> {
  const epoch = Math.min(clock.currentEpoch, forkChoice.finalized.epoch);
  const { MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: blobs, MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: columns } =
    spec.config;
  // A sidecar is served by way of its block.
  const forSidecars = spec.forks.deneb.epoch === FAR_FUTURE_EPOCH ? 0 : Math.max(blobs, columns);
  const firstEpoch = epoch - Math.max(minEpochsForBlockRequests(spec, epoch), forSidecars) - 1;
  if (firstEpoch <= 0) return 0;
  const replayed = await states.stored.latestFinal(forkChoice.blocks[0].slot);
  return Math.min(spec.startSlot(firstEpoch), replayed?.slot ?? 0);
}

/** The oldest gap once all before `slot` has gone, but for the block that `slot` itself builds on. */
async function lowestGap(context: ChainContext, gaps: readonly Gap[], slot: number): Promise<Gap | undefined> {
  const around = gaps.find(({ floor, end }) => floor < slot && slot < end);
  if (around !== undefined) return around;
  const oldest = await context.store.latestCanonicalBlock(slot);
  const block = oldest && (await unlessDamaged(readOutline(context, oldest.root)));
  return block && gapUnder(block, narrow(block.message.slot) - 1);
}

/** Drops blocks that nobody may ask for any more. Says whether there are more. It must run in the filler's turn. */
export async function pruneBlocks(context: ChainContext, filler: HistoryFiller): Promise<boolean> {
  const { spec, store, retention } = context;
  if (retention.archive || retention.allBlocks || retention.sidecars) return false;
  const slot = await firstKeptSlot(context);
  const gap = slot > 0 ? await lowestGap(context, filler.gaps, slot) : undefined;
  const blocks = gap === undefined ? [] : await store.canonicalBlocks(0, gap.floor + 1, BLOCKS_PER_STEP);
  if (gap === undefined || blocks.length === 0) return false;

  const hasMore = blocks.length === BLOCKS_PER_STEP;
  const end = hasMore ? blocks[blocks.length - 1].slot : gap.floor + 1;
  const gaps = [...filler.gaps.filter((each) => each.end > gap.end), { ...gap, floor: -1 }];
  const batch = new Batch();
  putGaps(batch, gaps);
  await new LightClientRecords(spec, store).dropInto(batch, blocks, end);
  filler.gaps = gaps;
  await store.history.dropOldest(blocks, end, batch);
  return hasMore;
}
