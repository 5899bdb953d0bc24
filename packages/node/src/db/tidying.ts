// The commands that give space back.
import { type ChainStore, isDamagedItem, SLOTS_PER_SEGMENT } from "@cresset/storage";
import { Database, type DatabaseOptions } from "./database.ts";

export interface Savings {
  readonly bytesBefore: number;
  readonly bytesAfter: number;
}

async function measured(
  options: DatabaseOptions,
  work: (database: Database, store: ChainStore) => Promise<void>,
): Promise<Savings> {
  return Database.use(options, async (database) => {
    const store = await database.openStore("change");
    const bytesBefore = (await store.disk.size("")) ?? 0;
    await work(database, store);
    return { bytesBefore, bytesAfter: (await store.disk.size("")) ?? 0 };
  });
}

/** Drops all that the folder is not told to keep. With an engine, that includes the transactions that it gives back. */
export function pruneDatabase(options: DatabaseOptions): Promise<Savings> {
  return measured(options, async (database, store) => {
    const chain = await database.openChain(store);
    await database.withProgress("Pruning", "steps", (update) => chain.upkeep.tidy((steps) => update(steps, undefined)));
    await chain.sidecars.prune();
    await database.withProgress("Leaving transactions to the engine", "slots", async (update) => {
      const { upkeep, head } = chain;
      for (
        let slot = await upkeep.slimFrom(0);
        slot !== undefined;
        slot = await upkeep.slimFrom(slot + SLOTS_PER_SEGMENT)
      ) {
        update(slot, head.slot);
      }
    });
  });
}

/** Rewrites the history files that hold dead records, and has LevelDB do the same. It drops nothing that is in use. */
export function compactDatabase(options: DatabaseOptions): Promise<Savings> {
  return measured(options, (database, { history, records }) =>
    database.withProgress("Compacting", "files", async (update) => {
      const segments = await history.index.segments();
      for (const [position, [segment, generation]] of segments.entries()) {
        update(position, segments.length + 1);
        if ((await history.waste(segment, generation)) <= 0) continue;
        await history.rewrite(segment).catch((error) => {
          if (!isDamagedItem(error)) throw error;
          options.logger.warn({ cause: error.message }, "A file stays as it is until it has been mended");
        });
      }
      await records.compact();
    }),
  );
}
