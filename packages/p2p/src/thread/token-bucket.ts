import type { Quota } from "../thread-calls.ts";

export class TokenBucket {
  private tokens: number;

  constructor(
    private readonly quota: Quota,
    private time: number,
  ) {
    this.tokens = quota.burst;
  }

  /** Takes a token, on credit if need be, and gives the milliseconds to wait before using it. */
  take(now: number): number {
    const { burst, perSecond } = this.quota;
    this.tokens = Math.min(burst, this.tokens + ((now - this.time) * perSecond) / 1000) - 1;
    this.time = now;
    return Math.max(0, (-this.tokens * 1000) / perSecond);
  }
}
