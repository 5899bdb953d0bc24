/** Bounds how long one batch keeps the other thread from its other work. */
const MAX_BATCH = 256;

/** Hands items to the other thread a batch at a time, so batches grow when that thread is busy. The caller bounds it. */
export class Batcher<Item> {
  private readonly queue: Item[] = [];
  private isSending = false;

  constructor(
    /** Must not reject. */
    private readonly send: (batch: Item[]) => Promise<void>,
    /** Lets the first batch fill. */
    private readonly gather: () => Promise<unknown>,
  ) {}

  get waiting(): number {
    return this.queue.length;
  }

  add(item: Item): void {
    this.queue.push(item);
    if (!this.isSending) void this.drain();
  }

  private async drain(): Promise<void> {
    this.isSending = true;
    await this.gather();
    while (this.queue.length > 0) await this.send(this.queue.splice(0, MAX_BATCH));
    this.isSending = false;
  }
}
