export const MAX_CONCURRENT_REQUESTS = 2;

/** The requests between us and one peer, on one protocol and in one direction. They run two at a time, in order. */
export class Lane {
  private open = 0;
  private readonly queue: (() => void)[] = [];

  get waiting(): number {
    return this.queue.length;
  }

  get isIdle(): boolean {
    return this.open === 0;
  }

  /** The caller bounds `waiting`, and calls `leave` afterwards. */
  async enter(): Promise<void> {
    if (this.open < MAX_CONCURRENT_REQUESTS) this.open++;
    else await new Promise<void>((resolve) => this.queue.push(resolve));
  }

  leave(): void {
    const next = this.queue.shift();
    if (next === undefined) this.open--;
    else next();
  }
}
