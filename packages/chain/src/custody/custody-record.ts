import type { Hex } from "@cresset/crypto";
import { Batch, type ChainStore } from "@cresset/storage";

/** What custody keeps across restarts. */
export interface CustodyRecord {
  readonly nodeId: bigint;
  /** The anchor under which the slots below were reckoned. A new one leaves a gap behind it. */
  readonly anchorRoot: Hex;
  /** By custody group: the slot from which every imported block has the group's columns. */
  readonly heldFrom: ReadonlyMap<number, number>;
  /** The same for the blob sidecars of the forks before Fulu. */
  readonly blobsHeldFrom: number;
}

const RECORD_NAME = "custody";

export async function readCustodyRecord(store: ChainStore): Promise<CustodyRecord | undefined> {
  const bytes = await store.metadata(RECORD_NAME);
  if (bytes === undefined) return undefined;
  const stored = JSON.parse(new TextDecoder().decode(bytes));
  return { ...stored, nodeId: BigInt(stored.nodeId), heldFrom: new Map(stored.heldFrom) };
}

export function writeCustodyRecord(store: ChainStore, record: CustodyRecord): Promise<void> {
  const text = JSON.stringify({ ...record, nodeId: `0x${record.nodeId.toString(16)}`, heldFrom: [...record.heldFrom] });
  return store.commit(new Batch().putMetadata(RECORD_NAME, Buffer.from(text)));
}
