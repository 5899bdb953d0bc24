import type { Clock } from "@cresset/spec";

const WINDOW_MS = 60_000;
/** Above the one line a slot with which a node says that it is in trouble. */
const LINES_PER_WINDOW = 12;
const MAX_KINDS = 256;

interface Run {
  count: number;
  /** None once a whole window has overflowed, until one does not. */
  allowance: number;
  last: string;
}

/** Lets each warning or error through a few times a minute. Beyond that it gives one line a minute, with a count. */
export class Repeats {
  private readonly runs = new Map<string, Run>();
  private windowEnd: number;

  constructor(
    private readonly write: (jsonLine: string) => void,
    private readonly clock: Pick<Clock, "now">,
  ) {
    this.windowEnd = clock.now() + WINDOW_MS;
  }

  add(jsonLine: string): void {
    const now = this.clock.now();
    if (now >= this.windowEnd || now < this.windowEnd - WINDOW_MS) this.flush();
    if (!/^\{"level":"(warn|error)"/.test(jsonLine)) {
      this.write(jsonLine);
      return;
    }
    // Numbers and roots do not make it another message.
    const message = jsonLine.slice(jsonLine.lastIndexOf('"msg":')).replace(/0x[0-9a-f]+|\d+/g, "#");
    const kind = this.runs.has(message) || this.runs.size < MAX_KINDS ? message : "";
    const run = this.runs.get(kind) ?? { count: 0, allowance: LINES_PER_WINDOW, last: "" };
    this.runs.set(kind, run);
    run.last = jsonLine;
    if (++run.count <= run.allowance) this.write(jsonLine);
  }

  /** Ends the window, and writes the last line of each kind that was held back. */
  flush(): void {
    this.windowEnd = this.clock.now() + WINDOW_MS;
    for (const [kind, { count, allowance, last }] of this.runs) {
      if (count > allowance) this.write(`${JSON.stringify({ ...JSON.parse(last), repeated: count - allowance })}\n`);
      if (count > LINES_PER_WINDOW) this.runs.set(kind, { count: 0, allowance: 0, last });
      else this.runs.delete(kind);
    }
  }
}
