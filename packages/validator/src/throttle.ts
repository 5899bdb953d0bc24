/** Runs at most `width` steps at once, in the order in which they came. */
export class Throttle {
  private open = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly width: number) {}

  async run<T>(step: () => Promise<T>): Promise<T> {
    if (this.open < this.width) this.open++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await step();
    } finally {
      const next = this.waiting.shift();
      if (next === undefined) this.open--;
      else next();
    }
  }
}
