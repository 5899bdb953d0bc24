import { Batch, type ChainStore } from "@cresset/storage";

/** What a node keeps beyond what the network asks of it. */
export interface Retention {
  /** The state of every epoch, and so all blocks too. */
  readonly archive: boolean;
  readonly allBlocks: boolean;
  /** The transactions that the engine could give back. */
  readonly payloads: boolean;
  /** All columns and blobs, and so the blocks that they belong to. */
  readonly sidecars: boolean;
}

const RECORD_NAME = "retention";
const NOTHING_EXTRA: Retention = { archive: false, allBlocks: false, payloads: false, sidecars: false };

export async function readRetention(store: ChainStore): Promise<Retention> {
  return { ...NOTHING_EXTRA, ...(await store.json<Retention>(RECORD_NAME)) };
}

/** A store remembers each wish until it is told otherwise, so that one start without a flag destroys no archive. */
export async function settleRetention(store: ChainStore, wishes: Partial<Retention> = {}): Promise<Retention> {
  const stored = await readRetention(store);
  const given = Object.entries(wishes).filter(([, value]) => value !== undefined);
  const retention: Retention = { ...stored, ...Object.fromEntries(given) };
  if (JSON.stringify(retention) !== JSON.stringify(stored))
    await store.commit(new Batch().putJson(RECORD_NAME, retention));
  return retention;
}
