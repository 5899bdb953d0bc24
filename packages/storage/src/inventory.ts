import { bySlot } from "./by-slot.ts";
import type { ChainStore } from "./chain-store.ts";
import { FOLDERS } from "./layout.ts";

/** What a store holds of one kind. */
export interface Holding {
  readonly kind: string;
  readonly count?: number;
  readonly firstSlot?: number;
  readonly lastSlot?: number;
  /** Absent for what lies within the index. */
  readonly bytes?: number;
}

const SLOTS_PER_READ = 8192;

class Tally {
  private readonly kinds = new Map<string, Required<Holding>>();

  add(kind: string, slot: number, bytes = 0, count = 1): void {
    const before = this.kinds.get(kind) ?? { kind, count: 0, firstSlot: slot, lastSlot: slot, bytes: 0 };
    this.kinds.set(kind, { ...before, count: before.count + count, lastSlot: slot, bytes: before.bytes + bytes });
  }

  get holdings(): Holding[] {
    return [...this.kinds.values()]
      .map((holding) => ({ ...holding, bytes: holding.bytes || undefined }))
      .sort((left, right) => left.kind.localeCompare(right.kind));
  }
}

/** The size on disk of each of the store's folders. */
export async function folderSizes({ disk }: ChainStore): Promise<Record<string, number>> {
  const sizes: Record<string, number> = {};
  for (const [kind, folder] of Object.entries(FOLDERS))
    if (kind !== "lock") sizes[kind] = (await disk.size(folder)) ?? 0;
  return sizes;
}

/** It reads the whole index, and none of the files. */
export async function takeInventory(store: ChainStore): Promise<Holding[]> {
  const { history, states, sidecars, formatOne } = store;
  const tally = new Tally();
  for (const { slot } of await store.unfinalizedBlocks()) tally.add("blocks, unfinalized", slot);
  for await (const { slot } of bySlot((...range) => store.canonicalBlocks(...range), SLOTS_PER_READ))
    tally.add("blocks, finalized", slot);
  for await (const entry of bySlot((...range) => history.index.between(...range), SLOTS_PER_READ)) {
    for (const part of ["block", "payload"] as const) {
      const { form, length } = entry[part];
      const words = { plain: "whole", heavy: "whole", slim: "without transactions", lost: "to be fetched" };
      if (form !== "absent") tally.add(`${part}s in files, ${words[form]}`, entry.slot, length);
    }
  }
  for await (const { slot, layer, bytes } of bySlot((...range) => states.between(...range), SLOTS_PER_READ)) {
    tally.add(layer === 0 ? "states, whole" : `states, diffs of layer ${layer}`, slot, bytes);
  }
  for (const { slot, name } of await formatOne.states())
    tally.add("states, format 1", slot, await store.disk.size(name));
  for await (const { slot, root } of bySlot((...range) => sidecars.blocks(...range), SLOTS_PER_READ)) {
    const sizes = await sidecars.sizes(root);
    tally.add(
      "columns and blobs",
      slot,
      sizes.reduce((total, size) => total + size, 0),
      sizes.length,
    );
  }
  return tally.holdings;
}
