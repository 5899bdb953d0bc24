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
    this.refill(now);
    this.tokens--;
    return Math.max(0, (-this.tokens * 1000) / this.quota.perSecond);
  }

  takeIfAny(now: number): boolean {
    this.refill(now);
    return this.tokens >= 1 && this.take(now) === 0;
  }

  private refill(now: number): void {
    const { burst, perSecond } = this.quota;
    this.tokens = Math.min(burst, this.tokens + ((now - this.time) * perSecond) / 1000);
    this.time = now;
  }
}
