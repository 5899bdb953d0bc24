import type { Clock } from "@cresset/spec";
import type { Logger } from "pino";
import { Progress } from "../progress.ts";

/** Backfill takes a day, and is of little interest meanwhile. */
const LOG_EVERY_MS = 60_000;

/** Tells the operator how one kind of backfill is going, and when it is complete. */
export class TaskReport {
  private readonly progress: Progress;
  /** Zero while there is nothing to do. */
  private total = 0;

  constructor(
    private readonly subject: string,
    private readonly logger: Logger,
    clock: Clock,
  ) {
    this.progress = new Progress({
      logger,
      clock,
      task: `Backfilling ${subject}`,
      unit: "slots",
      logEveryMs: LOG_EVERY_MS,
    });
  }

  update(slotsLeft: number, isPaused: boolean, fields: Record<string, unknown>): void {
    if (slotsLeft === 0 && this.total > 0) this.logger.info(fields, `Backfill of ${this.subject} is complete`);
    this.total = slotsLeft === 0 ? 0 : Math.max(this.total, slotsLeft);
    if (slotsLeft === 0 || isPaused) this.end();
    else this.progress.update(this.total - slotsLeft, this.total, fields);
  }

  end(): void {
    this.progress.end();
  }
}
