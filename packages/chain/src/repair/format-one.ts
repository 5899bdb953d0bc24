import { decodeState } from "@cresset/state";
import type { SlotAndRoot } from "@cresset/storage";
import type { Logger } from "pino";
import { type StoreContext, StoredStates } from "../states/stored-states.ts";
import { settleRetention } from "../upkeep/retention.ts";

/** Stores the plain states of format 1 as diffs, one at a time, so that a crash loses none. */
export async function migrateStates(context: StoreContext, log: Logger): Promise<void> {
  const { spec, store } = context;
  const plain = await store.formatOne.states();
  if (plain.length === 0) return;
  log.info({ states: plain.length }, "Bringing the database from format 1 to format 2");
  // Format 1 pruned no blocks, and an upgrade takes nothing away.
  await settleRetention(store, { allBlocks: true });
  const stored = new StoredStates(context);
  const finalSlot = (await store.latestCanonicalBlock(Number.POSITIVE_INFINITY))?.slot ?? 0;
  for (const each of plain) {
    const bytes = await store.formatOne.readState(each);
    const earlier: SlotAndRoot | undefined = await stored.latestFinal(Math.min(finalSlot, each.slot - 1));
    if (bytes === undefined) log.warn({ file: each.name }, "A state is damaged, and is replayed if it is needed");
    else await stored.save(each.root, decodeState(spec, bytes), earlier);
    await store.formatOne.dropState(each);
  }
}
