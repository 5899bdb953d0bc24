import { type Cancel, type Clock, sleepUntil } from "./clock.ts";
import type { Spec } from "./spec.ts";

/** A chain's slots on some clock. */
export class SlotClock {
  constructor(
    readonly spec: Spec,
    /** Unix seconds. */
    readonly genesisTime: number,
    readonly clock: Clock,
  ) {}

  /** Negative before genesis. */
  slotAt(time: number): number {
    return Math.floor((time - this.genesisTime * 1000) / this.spec.config.SLOT_DURATION_MS);
  }

  /** Unix milliseconds. */
  startOf(slot: number): number {
    return this.genesisTime * 1000 + slot * this.spec.config.SLOT_DURATION_MS;
  }

  /** Zero before genesis. */
  get currentSlot(): number {
    return Math.max(0, this.slotAt(this.clock.now()));
  }

  get currentEpoch(): number {
    return this.spec.epochAt(this.currentSlot);
  }

  /** Milliseconds since `slot` began; negative while it lies ahead. */
  elapsedIn(slot: number): number {
    return this.clock.now() - this.startOf(slot);
  }

  /**
   * Calls back `offset` milliseconds into each slot from now on. Slots that pass while we are held up are left out.
   * If the clock is set back by more than an epoch, `onSetBack` is told and the slots go on from the new time.
   */
  everySlot(callback: (slot: number) => void, offset = 0, onSetBack?: () => void): Cancel {
    const latestSlot = (): number => this.slotAt(this.clock.now() - offset);
    const nextSlot = (): number => Math.max(0, latestSlot() + 1);
    const tick = (): void => {
      const slot = latestSlot();
      cancel = schedule(nextSlot());
      callback(slot);
    };
    const schedule = (slot: number): Cancel =>
      this.clock.at(this.startOf(slot) + offset, tick, () => {
        // A small correction is waited out, so that no slot comes twice.
        const isFar = slot - nextSlot() > this.spec.preset.SLOTS_PER_EPOCH;
        cancel = schedule(isFar ? nextSlot() : slot);
        if (isFar) onSetBack?.();
      });
    let cancel = schedule(nextSlot());
    return () => cancel();
  }

  /** Resolves `offset` milliseconds into `slot`, or as soon as `signal` aborts. It never rejects. */
  until(slot: number, offset: number, signal: AbortSignal): Promise<void> {
    return sleepUntil(this.clock, this.startOf(slot) + offset, signal);
  }
}
