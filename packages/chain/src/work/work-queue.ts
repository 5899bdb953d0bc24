// The one queue for the main thread's work. Each turn of the event loop starts a few tasks, the most urgent first, so
// a block that arrives behind a slot's worth of votes waits for one turn and not for the votes.
import { setImmediate } from "node:timers";
import { type Clock, ignore, type Verdict } from "@cresset/spec";
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { PRIORITIES, type WorkKind, type WorkLimits } from "./priorities.ts";
import { Ring } from "./ring.ts";

/** A few milliseconds of votes. */
const STARTS_PER_TURN = 64;

/** The task was not run, because its queue was full or the node is stopping. */
export class WorkRefused extends Error {
  constructor(readonly rule: "work_queue_full" | "node_stopping") {
    super(rule === "work_queue_full" ? "the node is too busy" : "the node is stopping");
  }
}

interface Task {
  readonly queuedAt: number;
  /** Never rejects. */
  start(): Promise<void>;
  refuse(rule: WorkRefused["rule"]): void;
}

interface Lane extends WorkLimits {
  readonly kind: string;
  readonly waiting: Ring<Task>;
  running: number;
}

export class WorkQueue {
  /** In order of priority. */
  private readonly lanes = new Map<string, Lane>();
  private readonly dropped: Counter<"kind">;
  private readonly waitSeconds: Histogram<"kind">;
  private readonly running = new Set<Promise<void>>();
  private isTurnDue = false;
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    registry: Registry,
  ) {
    for (const [kind, limits] of Object.entries(PRIORITIES)) {
      this.lanes.set(kind, { ...limits, kind, waiting: new Ring(limits.length), running: 0 });
    }
    const common = { labelNames: ["kind"] as const, registers: [registry] };
    const gauge = (name: string, help: string, read: (lane: Lane) => number): void => {
      const collect = (): void => {
        for (const lane of this.lanes.values()) metric.set({ kind: lane.kind }, read(lane));
      };
      const metric: Gauge<"kind"> = new Gauge({ ...common, name, help, collect });
    };
    gauge("cresset_work_waiting", "Tasks in the work queue", (lane) => lane.waiting.length);
    gauge("cresset_work_running", "Tasks that have started and not ended", (lane) => lane.running);
    this.dropped = new Counter({
      ...common,
      name: "cresset_work_dropped_total",
      help: "Tasks lost to a full or slow queue",
    });
    this.waitSeconds = new Histogram({
      ...common,
      name: "cresset_work_wait_seconds",
      help: "Time from joining the work queue to being started",
      buckets: [0.001, 0.01, 0.05, 0.25, 1, 4, 12],
    });
  }

  /** Throws `WorkRefused`. A task must not wait for another of its own kind, which may never get a place. */
  run<Result>(kind: WorkKind, task: () => Result | Promise<Result>): Promise<Result> {
    return this.add(kind, task, (rule) => Promise.reject(new WorkRefused(rule)));
  }

  /** As `run`, but a message that finds no room is ignored. */
  judge<T>(kind: WorkKind, task: () => Promise<Verdict<T>>): Promise<Verdict<T>> {
    return this.add(kind, task, ignore);
  }

  /** Whether more work of this kind would only wait until it is dropped. */
  isBehind(kind: WorkKind): boolean {
    const lane = this.lanes.get(kind);
    return lane !== undefined && this.longestWait(lane) > (lane.maxWaitMs ?? Number.POSITIVE_INFINITY) / 2;
  }

  /** Refuses what waits and whatever comes later, and resolves when the tasks under way have ended. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const { waiting } of this.lanes.values()) {
      while (waiting.length > 0) waiting.take("oldest")?.refuse("node_stopping");
    }
    await Promise.all(this.running);
  }

  private add<Result>(
    kind: WorkKind,
    work: () => Result | Promise<Result>,
    refusal: (rule: WorkRefused["rule"]) => Result | Promise<Result>,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const task: Task = {
        queuedAt: this.clock.now(),
        start: () => Promise.resolve().then(work).then(resolve, reject),
        refuse: (rule) => resolve(refusal(rule)),
      };
      const lane = this.lanes.get(kind);
      if (lane === undefined) throw new RangeError(`${kind} is no kind of work`);
      if (this.isClosed) task.refuse("node_stopping");
      else this.admit(lane, task);
    });
  }

  private admit(lane: Lane, task: Task): void {
    if (lane.waiting.isFull) {
      const loser = lane.first === "newest" ? lane.waiting.take("oldest") : task;
      this.dropped.inc({ kind: lane.kind });
      loser?.refuse("work_queue_full");
      if (loser === task) return;
    }
    lane.waiting.push(task);
    this.requestTurn();
  }

  private longestWait({ waiting }: Lane): number {
    const { oldest } = waiting;
    return oldest === undefined ? 0 : this.clock.now() - oldest.queuedAt;
  }

  private dropOverdue(lane: Lane): void {
    while (lane.maxWaitMs !== undefined && this.longestWait(lane) > lane.maxWaitMs) {
      this.dropped.inc({ kind: lane.kind });
      lane.waiting.take("oldest")?.refuse("work_queue_full");
    }
  }

  private requestTurn(): void {
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    setImmediate(() => this.takeTurn());
  }

  private takeTurn(): void {
    this.isTurnDue = false;
    let starts = 0;
    for (const lane of this.lanes.values()) {
      this.dropOverdue(lane);
      while (starts < STARTS_PER_TURN && lane.running < lane.concurrency) {
        const task = lane.waiting.take(lane.first);
        if (task === undefined) break;
        this.start(lane, task);
        starts++;
      }
    }
    if (starts === STARTS_PER_TURN) this.requestTurn();
  }

  private start(lane: Lane, task: Task): void {
    this.waitSeconds.observe({ kind: lane.kind }, Math.max(0, this.clock.now() - task.queuedAt) / 1000);
    lane.running++;
    const running = task.start().then(() => {
      lane.running--;
      this.running.delete(running);
      if (lane.waiting.length > 0) this.requestTurn();
    });
    this.running.add(running);
  }
}
