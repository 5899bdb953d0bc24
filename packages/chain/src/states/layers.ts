import type { Spec } from "@cresset/spec";
import type { StateEntry } from "@cresset/storage";

/**
 * The first state in each span of epochs begins a layer, and is a diff from the newest state of a lower layer. So at
 * most four files make any state. On mainnet the spans are 18 days, 27 hours and 100 minutes.
 */
const SPANS = [4096, 256, 16];

/** The layer of all other states. Nothing lies on one of them. */
export const TOP_LAYER = SPANS.length;

/** Where a state of `slot` goes, given the files that make an earlier state of its chain, lowest first. */
export function placeAfter(
  spec: Spec,
  slot: number,
  lineage: readonly StateEntry[],
): { layer: number; base?: StateEntry } {
  const epoch = spec.epochAt(slot);
  const begins = (span: number, layer: number): boolean => {
    const holder = lineage.findLast((each) => each.layer <= layer);
    if (holder === undefined) return true;
    return slot === spec.startSlot(epoch) && Math.floor(epoch / span) !== Math.floor(spec.epochAt(holder.slot) / span);
  };
  const begun = SPANS.findIndex(begins);
  const layer = begun === -1 ? TOP_LAYER : begun;
  return { layer, base: lineage.findLast((each) => each.layer < layer) };
}
