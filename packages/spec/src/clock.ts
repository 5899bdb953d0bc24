export type Cancel = () => void;

/** All time in the node comes from one of these, so that tests can set it. Times are Unix milliseconds. */
export interface Clock {
  now(): number;
  /**
   * Calls back once, never before `time` and never from within this call. If the clock is set back meanwhile and
   * `onSetBack` is given, that is called instead.
   */
  at(time: number, callback: () => void, onSetBack?: () => void): Cancel;
}

/** Timers count elapsed time, so a long one would miss a step of the wall clock or a suspended machine. */
const MAX_TIMER_MS = 1000;

export const systemClock: Clock = {
  now: () => Date.now(),
  at(time, callback, onSetBack) {
    let seenAt = Date.now();
    const wait = (): NodeJS.Timeout => setTimeout(check, Math.max(0, Math.min(time - Date.now(), MAX_TIMER_MS)));
    const check = (): void => {
      const [before, now] = [seenAt, Date.now()];
      seenAt = now;
      if (now >= time) callback();
      else if (onSetBack !== undefined && now < before) onSetBack();
      else timer = wait();
    };
    let timer = wait();
    return () => clearTimeout(timer);
  },
};

/** Resolves at `time`, or as soon as `signal` aborts. It never rejects. */
export function sleepUntil(clock: Clock, time: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const finish = (): void => {
      cancel();
      signal.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = clock.at(time, finish);
    signal.addEventListener("abort", finish);
  });
}

/** A clock that moves only when told to. */
export class ManualClock implements Clock {
  private readonly timers = new Set<{ time: number; callback: () => void; onSetBack?: () => void }>();

  constructor(private time: number) {}

  now(): number {
    return this.time;
  }

  at(time: number, callback: () => void, onSetBack?: () => void): Cancel {
    const timer = { time, callback, onSetBack };
    this.timers.add(timer);
    if (time <= this.time) queueMicrotask(() => this.set(this.time));
    return () => this.timers.delete(timer);
  }

  /** Jumps to `time`, then fires the timers that are due, earliest first. */
  set(time: number): void {
    const isSetBack = time < this.time;
    this.time = time;
    for (const timer of [...this.timers].sort((left, right) => left.time - right.time)) {
      if (timer.time <= time && this.timers.delete(timer)) timer.callback();
      else if (isSetBack && timer.onSetBack !== undefined && this.timers.delete(timer)) timer.onSetBack();
    }
  }
}
