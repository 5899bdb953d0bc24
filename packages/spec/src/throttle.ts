/** Lets at most `width` tasks run at once, in the order in which they came. The caller bounds how many wait. */
export class Throttle {
  private open = 0;
  private readonly queue: (() => void)[] = [];

  constructor(private readonly width: number) {}

  get waiting(): number {
    return this.queue.length;
  }

  get isIdle(): boolean {
    return this.open === 0;
  }

  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    await this.enter();
    try {
      return await task();
    } finally {
      this.leave();
    }
  }

  /** Call `leave` afterwards. */
  async enter(): Promise<void> {
    if (this.open < this.width) this.open++;
    else await new Promise<void>((resolve) => this.queue.push(resolve));
  }

  leave(): void {
    const next = this.queue.shift();
    if (next === undefined) this.open--;
    else next();
  }
}
