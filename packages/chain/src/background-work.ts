import { describeError } from "@cresset/spec";
import type { Logger } from "pino";

/** Work that nobody awaits. Its failures are logged, and closing waits for it. */
export class BackgroundWork {
  private readonly running = new Set<Promise<unknown>>();

  constructor(
    private readonly log: Logger,
    private readonly closing: AbortSignal,
  ) {}

  /** `failure` is the log's message, should the work throw. */
  start(failure: string, work: Promise<unknown>): void {
    const tracked = work
      .catch((error) => {
        if (!this.closing.aborted) this.log.error({ error: describeError(error) }, failure);
      })
      .finally(() => this.running.delete(tracked));
    this.running.add(tracked);
  }

  async idle(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }
}
