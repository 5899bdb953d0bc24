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
   * A clock that is set back is waited for, unless `onSetBack` is given: then the slots go on from the new time.
   */
  everySlot(callback: (slot: number) => void, offset = 0, onSetBack?: () => void): Cancel {
    const latestSlot = (): number => this.slotAt(this.clock.now() - offset);
    const tick = (): void => {
      const slot = latestSlot();
      cancel = schedule();
      callback(slot);
    };
    const startOver = (): void => {
      cancel = schedule();
      onSetBack?.();
    };
    const schedule = (): Cancel =>
      this.clock.at(this.startOf(Math.max(0, latestSlot() + 1)) + offset, tick, onSetBack && startOver);
    let cancel = schedule();
    return () => cancel();
  }

  /** Resolves `offset` milliseconds into `slot`, or as soon as `signal` aborts. It never rejects. */
  until(slot: number, offset: number, signal: AbortSignal): Promise<void> {
    return sleepUntil(this.clock, this.startOf(slot) + offset, signal);
  }
}
