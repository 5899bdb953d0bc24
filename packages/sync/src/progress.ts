import type { Clock } from "@cresset/spec";
import type { Logger } from "pino";

export interface ProgressReport {
  readonly task: string;
  readonly unit: string;
  readonly done: number;
  /** Absent if it is not known, as for a download of no stated length. */
  readonly total: number | undefined;
  /** Absent until there is something to measure, as is the next. */
  readonly perSecond: number | undefined;
  readonly secondsLeft: number | undefined;
}

export interface ProgressDisplay {
  show(report: ProgressReport): void;
  remove(task: string): void;
}

export interface ProgressOptions {
  readonly logger: Logger;
  readonly clock: Pick<Clock, "now">;
  /** The bar's label, and the message of the log's lines. */
  readonly task: string;
  /** A plural, such as `slots` or `MiB`. */
  readonly unit: string;
  readonly logEveryMs?: number;
}

const LOG_EVERY_MS = 10_000;
const SAMPLE_EVERY_MS = 250;
/** Long enough to even out batches and epoch boundaries. */
const SPEED_WINDOW_MS = 60_000;

const displays = new WeakMap<Logger, ProgressDisplay>();

/** From now on, progress that is reported with `logger` is drawn and not logged. */
export function showProgressOn(logger: Logger, display: ProgressDisplay): void {
  displays.set(logger, display);
}

export function formatDuration(seconds: number): string {
  const whole = Math.ceil(seconds);
  const [minutes, hours, days] = [60, 3600, 86_400].map((length) => Math.floor(whole / length));
  if (days > 0) return `${days}d${hours % 24}h`;
  if (hours > 0) return `${hours}h${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m${whole % 60}s` : `${whole}s`;
}

/** One long task, with its speed and the time left: a bar on a terminal, and otherwise a line now and then. */
export class Progress {
  private samples: { at: number; done: number }[] = [];
  private loggedAt = 0;

  constructor(private readonly options: ProgressOptions) {}

  /** Cheap enough for every block or chunk. `done` counts upwards; `fields` are added to a line. */
  update(done: number, total: number | undefined, fields: Record<string, unknown> = {}): void {
    const { logger, clock, task, unit, logEveryMs = LOG_EVERY_MS } = this.options;
    const now = clock.now();
    const latest = this.samples.at(-1);
    if (latest === undefined) this.loggedAt = now;
    else if (done < latest.done || now < latest.at) this.samples = [];
    else if (now - latest.at < SAMPLE_EVERY_MS) return;
    this.samples.push({ at: now, done });
    while (this.samples.length > 2 && now - this.samples[1].at >= SPEED_WINDOW_MS) this.samples.shift();

    const [first] = this.samples;
    const perSecond = now > first.at ? (1000 * (done - first.done)) / (now - first.at) : undefined;
    const secondsLeft = perSecond && total !== undefined ? Math.max(0, total - done) / perSecond : undefined;
    const display = displays.get(logger);
    display?.show({ task, unit, done, total, perSecond, secondsLeft });
    if (display !== undefined || Math.abs(now - this.loggedAt) < logEveryMs) return;
    this.loggedAt = now;
    const figures = {
      done: Math.floor(done),
      total: total && Math.ceil(total),
      unit,
      percent: total ? Math.min(100, Math.floor((100 * done) / total)) : undefined,
      perSecond: perSecond && Math.round(perSecond * 10) / 10,
      timeLeft: secondsLeft === undefined ? undefined : formatDuration(secondsLeft),
    };
    logger.info({ ...fields, ...figures }, task);
  }

  /** Takes the bar away. A later `update` begins anew. */
  end(): void {
    if (this.samples.length > 0) displays.get(this.options.logger)?.remove(this.options.task);
    this.samples = [];
  }
}
