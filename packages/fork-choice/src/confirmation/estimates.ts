import type { Spec } from "@cresset/spec";

/** Per mille, added where a range crosses an epoch's end without covering a whole epoch. */
const SAFETY_MARGIN = 5n;

/** The most stake that the committees of the slots `first` to `last` are taken to hold, in Gwei. */
export function committeeWeight(spec: Spec, total: bigint, first: number, last: number): bigint {
  const { SLOTS_PER_EPOCH } = spec.preset;
  if (first > last) return 0n;
  if (spec.epochAt(first + SLOTS_PER_EPOCH - 1) < spec.epochAt(last + 1)) return total;
  const length = BigInt(SLOTS_PER_EPOCH);
  const perSlot = total / length;
  if (spec.epochAt(first) === spec.epochAt(last)) return perSlot * BigInt(last - first + 1);
  const earlier = length - BigInt(first % SLOTS_PER_EPOCH);
  const later = BigInt((last % SLOTS_PER_EPOCH) + 1);
  const estimate = ((perSlot * earlier) / length) * (length - later) + perSlot * later;
  return ((estimate + 999n) / 1000n) * (1000n + SAFETY_MARGIN);
}
