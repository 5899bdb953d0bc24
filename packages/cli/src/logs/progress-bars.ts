import { formatDuration, type ProgressDisplay, type ProgressReport } from "@cresset/sync";
import cliProgress, { type MultiBar, type SingleBar } from "cli-progress";

function figuresOf({ done, total, unit, perSecond, secondsLeft }: ProgressReport): string {
  const amount = total === undefined ? Math.floor(done) : `${Math.floor(done)}/${Math.ceil(total)}`;
  const speed = perSecond === undefined ? [] : [`${perSecond.toFixed(1)}/s`];
  const timeLeft = secondsLeft === undefined ? [] : [`${formatDuration(secondsLeft)} left`];
  return [`${amount} ${unit}`, ...speed, ...timeLeft].join(", ");
}

/** A bar for each task at the foot of a terminal. The log scrolls above them. */
export class ProgressBars implements ProgressDisplay {
  private readonly tasks = new Map<string, { bar: SingleBar; report: ProgressReport }>();
  private bars: MultiBar | undefined;

  constructor(private readonly terminal: NodeJS.WritableStream) {}

  show(report: ProgressReport): void {
    const { task, done, total } = report;
    // The library's other ways of hiding the cursor and cutting lines would outlast a killed process.
    this.bars ??= new cliProgress.MultiBar({
      stream: this.terminal,
      barsize: 20,
      fps: 2,
      linewrap: true,
      forceRedraw: true,
      clearOnComplete: true,
    });
    const format = total === undefined ? "{task} {figures}" : "{task} [{bar}] {percentage}% {figures}";
    const payload = { task, figures: figuresOf(report) };
    const bar = this.tasks.get(task)?.bar ?? this.bars.create(total ?? 0, 0, payload, { format });
    bar.setTotal(total ?? 0);
    bar.update(done, payload);
    this.tasks.set(task, { bar, report });
  }

  /** Draws the rest anew, since the library leaves an empty line where it removes a bar. */
  remove(task: string): void {
    if (!this.tasks.delete(task)) return;
    const others = [...this.tasks.values()];
    this.tasks.clear();
    this.bars?.stop();
    this.bars = undefined;
    for (const { report } of others) this.show(report);
  }

  write(line: string): void {
    if (this.bars === undefined) this.terminal.write(line);
    this.bars?.log(line);
    this.bars?.update();
  }
}
