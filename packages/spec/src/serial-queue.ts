/** Runs tasks one at a time, in the order in which they were given. A task that fails does not stop the rest. */
export class SerialQueue {
  /** The task that runs and those that wait. */
  length = 0;
  private last: Promise<unknown> = Promise.resolve();

  run<Result>(task: () => Promise<Result>): Promise<Result> {
    this.length++;
    const result = this.last.then(task).finally(() => this.length--);
    this.last = result.catch(() => undefined);
    return result;
  }

  async idle(): Promise<void> {
    while (this.length > 0) await this.last;
  }
}
