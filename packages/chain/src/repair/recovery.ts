// How a chain goes on when its fork choice is lost, or no stored state leads to it. The newest finalized state that can
// be read becomes the anchor, and the blocks after it are taken up again as if they had just been imported.
import { narrow } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { Batch } from "@cresset/storage";
import { type AnchorRecord, type Footing, putFooting } from "../anchor.ts";
import { putGaps, readGaps } from "../history/gaps.ts";
import { surveyHistory } from "../history/survey.ts";
import { despiteLosses } from "../states/state-errors.ts";
import { type StoreContext, StoredStates } from "../states/stored-states.ts";

/** An hour or two of replay at mainnet's size. Beyond that, a checkpoint is the better way. */
const MAX_REPLAY_SLOTS = 131_072;

/** No stored state can be used. A new anchor mends that, and keeps the history. */
export class ChainLostError extends Error {
  constructor(folder: string) {
    super(
      `${folder}: every state that the chain could go on from is damaged or missing. ` +
        "Start once with --checkpoint-sync-url URL, which keeps the history",
    );
  }
}

export async function recoverFooting(
  context: StoreContext,
  old: AnchorRecord,
): Promise<Footing & { state: BeaconState }> {
  const { spec, store } = context;
  const stored = new StoredStates(context);
  const newest = await store.latestCanonicalBlock(Number.POSITIVE_INFINITY);
  const isPastAnchor = newest !== undefined && newest.slot >= old.slot;
  if (!isPastAnchor) {
    await store.commit(new Batch().finalizeBlock(old));
    await surveyHistory(context);
  }
  // The newest finalized block is the checkpoint of the epoch that begins with it, or next after it.
  const finalSlot = Math.max(old.stateSlot, isPastAnchor ? spec.startSlot(spec.epochAt(newest.slot - 1) + 1) : 0);
  const state = await despiteLosses(async () => {
    const entry = await stored.latestFinal(finalSlot, MAX_REPLAY_SLOTS);
    return entry && stored.load(entry);
  });
  if (state === undefined) throw new ChainLostError(store.folder);
  const slot = narrow(state.latestBlockHeader.slot);
  const later = await store.canonicalBlocks(slot + 1, Number.POSITIVE_INFINITY);
  const gaps = await readGaps(store);
  // Missing blocks come from peers, but not those that lead to the operator's checkpoint: that would undo it.
  const isCutOff = gaps.some(({ floor, end }) => end > slot + 1 && floor < old.beganAt);
  if (state.slot < old.beganAt && isCutOff) throw new ChainLostError(store.folder);

  const batch = later.reduce((changes, block) => changes.unfinalizeBlock(block), new Batch());
  putGaps(
    batch,
    gaps.filter(({ end }) => end <= slot + 1),
  );
  const footing = putFooting(batch, state, old.beganAt);
  await store.commit(batch);
  return { ...footing, state };
}
