export interface BackOffRule {
  readonly firstMs: number;
  readonly longestMs: number;
}

/** A connection that ends sooner counts as a failed dial, so that a peer which turns us away is not hammered. */
const STABLE_CONNECTION_MS = 60_000;

/** When to dial one target next. The wait doubles, and is partly random so that nodes do not dial in step. */
export class BackOff {
  failures = 0;
  isDialling = false;
  private dialAt = 0;

  constructor(
    private readonly rule: BackOffRule,
    private readonly random: () => number,
  ) {}

  isDue(now: number): boolean {
    return !this.isDialling && now >= this.dialAt;
  }

  onDialled(isConnected: boolean, now: number): void {
    this.isDialling = false;
    if (!isConnected) this.wait(now);
  }

  onDisconnected(connectedFor: number, now: number): void {
    if (this.isDialling) return;
    if (connectedFor >= STABLE_CONNECTION_MS) this.failures = 0;
    this.wait(now);
  }

  waitLongest(now: number): void {
    this.dialAt = now + this.rule.longestMs;
  }

  private wait(now: number): void {
    const wait = Math.min(this.rule.longestMs, this.rule.firstMs * 2 ** this.failures++);
    this.dialAt = Math.max(this.dialAt, now + (wait * (1 + this.random())) / 2);
  }
}
