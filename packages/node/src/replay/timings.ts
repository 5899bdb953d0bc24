export class Timings {
  private readonly samples: number[] = [];

  async of<T>(work: () => T | Promise<T>): Promise<T> {
    const start = performance.now();
    const result = await work();
    this.samples.push(performance.now() - start);
    return result;
  }

  get total(): number {
    return Timings.rounded(this.samples.reduce((sum, sample) => sum + sample, 0));
  }

  get median(): number | null {
    if (this.samples.length === 0) return null;
    return Timings.rounded(this.samples.toSorted((left, right) => left - right)[this.samples.length >> 1]);
  }

  private static rounded(milliseconds: number): number {
    return Math.round(milliseconds * 10) / 10;
  }
}
