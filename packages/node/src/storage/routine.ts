import { type Cancel, describeError, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";

/** Between a slot's votes and its aggregates. */
const SHARE_OF_SLOT = 0.5;

/** Work that is offered a turn in each slot, never overlaps itself, and is waited for at the stop. */
export class Routine {
  private readonly stopper = new AbortController();
  private readonly cancel: Cancel;
  private running: Promise<void> | undefined;

  /** `failure` is the log's message, should the work throw. */
  constructor(
    clock: SlotClock,
    private readonly logger: Logger,
    private readonly failure: string,
    private readonly work: (stop: AbortSignal) => Promise<void>,
  ) {
    this.cancel = clock.everySlot(() => this.run(), Math.floor(SHARE_OF_SLOT * clock.spec.config.SLOT_DURATION_MS));
  }

  run(): this {
    const { signal } = this.stopper;
    this.running ??= this.work(signal)
      .catch((error) => {
        if (!signal.aborted) this.logger.warn({ cause: describeError(error) }, this.failure);
      })
      .finally(() => {
        this.running = undefined;
      });
    return this;
  }

  async close(): Promise<void> {
    this.cancel();
    this.stopper.abort();
    await this.running;
  }
}
