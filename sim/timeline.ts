// Simulated time. Every timer, turn and random choice in the process goes through it, so a seed fixes their order.
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import timers from "node:timers";
import timerPromises from "node:timers/promises";
import zlib from "node:zlib";

const realImmediate = timers.setImmediate;
const MAX_EVENTS_AT_ONE_TIME = 200_000;

export class Timeline {
  /** Latest first, so that the next is popped. */
  events = [];

  constructor(now) {
    this.now = now;
  }

  at(wanted, action) {
    const event = { time: Math.max(this.now, Math.ceil(wanted)), action };
    let [low, high] = [0, this.events.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.events[middle].time > event.time) low = middle + 1;
      else high = middle;
    }
    this.events.splice(low, 0, event);
    return () => {
      event.action = undefined;
    };
  }

  after(delay, action) {
    return this.at(this.now + delay, action);
  }

  sleep(delay) {
    return new Promise((resolve) => this.after(delay, resolve));
  }

  /** Lets all promises settle between any two events. */
  async runUntil(end) {
    for (let count = 0; ; count++) {
      await new Promise(realImmediate);
      while (this.events.length > 0 && this.events.at(-1).action === undefined) this.events.pop();
      if (!(this.events.at(-1)?.time <= end)) break;
      const { time, action } = this.events.pop();
      if (time > this.now) count = 0;
      if (count > MAX_EVENTS_AT_ONE_TIME) throw new Error("Some work goes round without end, and lets no time pass");
      this.now = time;
      action();
    }
    this.now = end;
  }

  /** The clock of one run of a process. It stops when that dies. */
  clockOf(life, skew) {
    return {
      now: () => this.now + skew,
      at: (time, callback) => this.at(time - skew, () => life.isAlive && callback()),
    };
  }

  takeOver(random) {
    globalThis.setTimeout = (callback, delay = 0) => ({ cancel: this.after(delay, callback), unref() {} });
    globalThis.clearTimeout = (timer) => timer?.cancel();
    timers.setImmediate = (callback) => this.after(0, callback);
    timerPromises.setImmediate = () => this.sleep(0);
    timerPromises.setTimeout = (delay, _value, { signal } = {}) =>
      new Promise((resolve, reject) => {
        signal?.throwIfAborted();
        signal?.addEventListener("abort", () => reject(signal.reason));
        this.after(delay, resolve);
      });
    for (const name of ["deflateRaw", "inflateRaw"]) {
      zlib[name] = (bytes, options, done) => done(null, zlib[`${name}Sync`](bytes, options));
    }
    Date.now = () => this.now;
    Math.random = () => random.word() / 2 ** 32;
    crypto.randomInt = (limit) => random.below(limit);
    syncBuiltinESMExports();
  }
}
