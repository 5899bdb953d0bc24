import { Batch } from "@cresset/storage";
import type { ChainContext } from "../context.ts";

/**
 * Makes newly finalized blocks canonical and drops the branches that lost. The disk goes first: until its
 * batch is in, fork choice still answers for those blocks. The snapshot in that batch still holds them too, so after
 * a restart this runs once more, to the same effect. Returns whether there was anything to do.
 */
export async function archiveFinalized({ forkChoice, store, states }: ChainContext): Promise<boolean> {
  const plan = forkChoice.planPruning();
  if (plan === undefined) return false;
  const batch = new Batch().putForkChoice(forkChoice.encode());
  for (const block of plan.history.slice(1)) {
    batch.finalizeBlock(block);
    if (!block.buildsOnFull) batch.deletePayload(block.parentRoot);
  }
  for (const block of plan.orphans) batch.deleteBlock(block).deleteSidecarEntry(block);
  await store.commit(batch);
  forkChoice.prune();
  states.forgetPruned();
  return true;
}
