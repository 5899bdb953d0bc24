import type { Hex } from "@cresset/crypto";
import { ancestorAt } from "@cresset/fork-choice";
import { Batch } from "@cresset/storage";
import type { ChainContext } from "../context.ts";

function bannedAndFinal(root: Hex): Error {
  return new Error(
    `--invalid-block-roots bans ${root}, but this database has finalized that block. ` +
      "Start with a new --datadir, from a checkpoint of the chain that you want",
  );
}

/** At the start: drops the banned blocks that were imported earlier, with their descendants. */
export async function dropBannedBlocks(context: ChainContext, banned: ReadonlySet<Hex>): Promise<void> {
  const { forkChoice, store, states, log } = context;
  for (const root of banned) {
    const block = forkChoice.get(root);
    if (block === undefined) {
      if ((await store.slotOfBlock(root)) !== undefined) throw bannedAndFinal(root);
      continue;
    }
    if (ancestorAt(forkChoice.require(forkChoice.finalized.root), block.slot) === block) throw bannedAndFinal(root);
    const removed = forkChoice.remove(root);
    const batch = new Batch().putForkChoice(forkChoice.encode());
    for (const each of removed) batch.deleteBlock(each);
    await store.commit(batch);
    states.forgetPruned();
    log.warn({ root, slot: block.slot, blocks: removed.length }, "Dropped a banned block and its descendants");
  }
}
