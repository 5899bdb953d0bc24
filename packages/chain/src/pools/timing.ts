// The gossip rules' windows of time, which all allow for clocks that differ a little.
import type { SlotClock } from "@cresset/spec";

export function isFutureSlot(slots: SlotClock, slot: number): boolean {
  return slots.elapsedIn(slot) + slots.spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY < 0;
}

export function hasBegun(slots: SlotClock, slot: number): boolean {
  return slots.elapsedIn(slot) > slots.spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY;
}

function hasEnded(slots: SlotClock, slot: number): boolean {
  return hasBegun(slots, slot + 1);
}

export function isCurrentSlot(slots: SlotClock, slot: number): boolean {
  return !isFutureSlot(slots, slot) && !hasEnded(slots, slot);
}

export function isVoteTooOld(slots: SlotClock, slot: number): boolean {
  const { spec } = slots;
  const lastSlot = spec.traitsAt(slot).hasLongVoteWindow
    ? spec.startSlot(spec.epochAt(slot) + 2) - 1
    : slot + spec.config.ATTESTATION_PROPAGATION_SLOT_RANGE;
  return hasEnded(slots, lastSlot);
}

/** The oldest slot that the rules still count as current. */
export function oldestCurrentSlot(slots: SlotClock): number {
  return slots.slotAt(slots.clock.now() - slots.spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY - 1);
}
