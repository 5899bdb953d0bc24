import { LIMITS } from "@cresset/api";

/** Holds events for one reader. A reader that falls too far behind gets what was queued, and then the end. */
export class EventQueue<Event> implements AsyncIterable<Event> {
  private readonly queued: Event[] = [];
  private isEnded = false;
  private wake: (() => void) | undefined;

  push(event: Event): void {
    if (this.queued.length >= LIMITS.queuedEvents) this.isEnded = true;
    if (!this.isEnded) this.queued.push(event);
    this.wake?.();
  }

  end(): void {
    this.isEnded = true;
    this.wake?.();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Event> {
    for (;;) {
      const event = this.queued.shift();
      if (event !== undefined) yield event;
      else if (this.isEnded) return;
      else {
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    }
  }
}
