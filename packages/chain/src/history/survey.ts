// Finds the holes in the finalized history from the index alone: after it was rebuilt, and after an import.
import { toHex } from "@cresset/crypto";
import { GENESIS_SLOT, parentRootOfEncodedBlock, type Spec } from "@cresset/spec";
import {
  Batch,
  bySlot,
  type ChainStore,
  isChildOf,
  REBUILT_NAME,
  type SlotAndRoot,
  unlessDamaged,
} from "@cresset/storage";
import { markRecord } from "./engine-payloads.ts";
import { type Gap, gapUnder, putGaps } from "./gaps.ts";
import { bidOf, parentPayloadOf } from "./old-blocks.ts";
import { readOutline } from "./outline.ts";

const SLOTS_PER_READ = 8192;

interface Context {
  readonly spec: Spec;
  readonly store: ChainStore;
}

interface Listed extends SlotAndRoot {
  /** Nothing if we lack the block itself. */
  readonly link: Uint8Array | undefined;
  readonly hasFiledPayload: boolean;
}

async function list(store: ChainStore, fromSlot: number, toSlot: number, limit?: number): Promise<Listed[]> {
  const blocks = await store.canonicalBlocks(fromSlot, toSlot, limit);
  const entries = await store.history.index.between(fromSlot, (blocks.at(-1)?.slot ?? 0) + 1);
  const filed = new Map(entries.map((entry) => [entry.root, entry]));
  const listed: Listed[] = [];
  for (const block of blocks) {
    const entry = filed.get(block.root);
    const isFiled = entry !== undefined && entry.block.form !== "absent";
    const bytes = isFiled ? undefined : await store.recent("block", block.root);
    const link = isFiled ? entry.link : bytes && parentRootOfEncodedBlock(bytes).slice();
    listed.push({ ...block, link, hasFiledPayload: entry !== undefined && entry.payload.form !== "absent" });
  }
  return listed;
}

/** A payload that the chain built on is noted as lost, so that it is fetched like a damaged one. */
async function checkPayload(context: Context, parent: Listed, child: Listed): Promise<void> {
  const { spec, store } = context;
  const isSeparate = parent.slot !== GENESIS_SLOT && spec.traitsAt(parent.slot).hasSeparatePayload;
  if (!isSeparate || parent.hasFiledPayload || (await store.hasPayload(parent.root))) return;
  const own = await unlessDamaged(readOutline(context, parent.root));
  const next = await unlessDamaged(readOutline(context, child.root));
  const bid = own && bidOf(own);
  if (bid === undefined || next === undefined || parentPayloadOf(next) !== toHex(bid.blockHash)) return;
  await store.history.write([markRecord("payload", parent)]);
  await unlessDamaged(store.payload(parent.root));
}

/** Stores the gaps, and gives them newest first. */
export async function surveyHistory(context: Context): Promise<Gap[]> {
  const { store } = context;
  const gaps: Gap[] = [];
  let previous: Listed | undefined;
  let floor = -1;
  for await (const block of bySlot((...range) => list(store, ...range), SLOTS_PER_READ)) {
    const { root, slot, link } = block;
    if (link === undefined) {
      gaps.unshift({ root, end: slot + 1, floor });
    } else if (previous !== undefined && isChildOf({ link }, previous.root)) {
      await checkPayload(context, previous, block);
    } else if (slot !== GENESIS_SLOT) {
      const outline = await unlessDamaged(readOutline(context, root));
      if (outline === undefined) continue;
      gaps.unshift(gapUnder(outline, floor));
    }
    if (link !== undefined) floor = slot;
    previous = block;
  }
  const batch = new Batch().deleteMetadata(REBUILT_NAME);
  putGaps(batch, gaps);
  await store.commit(batch);
  return gaps;
}
