// The stretches of finalized history that we lack. A start from a checkpoint leaves one under its anchor, and so does
// each later checkpoint that the same database takes. Pruning leaves one under the oldest block that is kept.
import { type Hex, toHex } from "@cresset/crypto";
import { narrow } from "@cresset/spec";
import type { Batch, ChainStore } from "@cresset/storage";
import { parentPayloadOf } from "./old-blocks.ts";
import type { Outline } from "./outline.ts";

export interface Gap {
  /** The newest block that is missing. */
  readonly root: Hex;
  /** The first slot after the gap. */
  readonly end: number;
  /** The slot of the newest block that we hold from before the gap, or -1. */
  readonly floor: number;
  /** Under Gloas, the payload that the child of `root` builds on. Absent if `root` is the anchor. */
  readonly childBuildsOn?: Hex;
}

const RECORD_NAME = "history-gaps";

/** Newest first. */
export async function readGaps(store: ChainStore): Promise<Gap[]> {
  return (await store.json<Gap[]>(RECORD_NAME)) ?? [];
}

export function putGaps(batch: Batch, gaps: readonly Gap[]): void {
  batch.putJson(RECORD_NAME, gaps);
}

/** The gap that ends with the parent of this block. */
export function gapUnder(block: Outline, floor: number): Gap {
  const { parentRoot, slot } = block.message;
  return { root: toHex(parentRoot), end: narrow(slot), floor, childBuildsOn: parentPayloadOf(block) };
}

/** The gaps once everything from `slot` on is settled, and `newest` lies under it. It swallows those that it reaches. */
export async function gapsBelow(
  store: ChainStore,
  slot: number,
  newest: Omit<Gap, "floor">,
  older: readonly Gap[],
): Promise<Gap[]> {
  const floor = (await store.latestCanonicalBlock(slot - 1))?.slot ?? -1;
  return [{ ...newest, floor }, ...older.filter(({ end }) => end < slot)];
}
