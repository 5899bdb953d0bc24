import type { SlotClock } from "@cresset/spec";

/** Shares of a slot that follow its block and votes, and keep clear of aggregates and payload votes in every fork. */
const QUIET_MOMENTS = [0.58, 0.8, 0.85, 0.9];

/** When the next batch of old data may be worked on, in Unix milliseconds. */
export function nextQuietMoment(slotClock: SlotClock): number {
  const { currentSlot, spec } = slotClock;
  const offsets = QUIET_MOMENTS.map((share) => Math.round(share * spec.config.SLOT_DURATION_MS));
  const offset = offsets.find((each) => each > slotClock.elapsedIn(currentSlot));
  return offset === undefined
    ? slotClock.startOf(currentSlot + 1) + offsets[0]
    : slotClock.startOf(currentSlot) + offset;
}
