import { parentPort, Worker } from "node:worker_threads";

type Reply<Result> = { result: Result } | { failure: string };

interface Job<Request, Result> {
  /** Called when a thread takes the job, so that it can add what that thread has not been sent yet. */
  readonly request: (thread: Worker) => Request;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: Error) => void;
}

export class WorkerPoolError extends Error {}

/** The most urgent first. */
const URGENCIES = ["urgent", "ordinary", "bulk", "background"] as const;

export type Urgency = (typeof URGENCIES)[number];

/** Callers bound their own work far below this. It is the backstop that keeps a mistake from using up memory. */
const MAX_WAITING_JOBS = 16_384;

/** Runs jobs on threads that start on first use, one job a thread at a time. A thread that dies is replaced. */
export class WorkerPool<Request, Result> {
  private readonly idle: Worker[] = [];
  private readonly busy = new Map<Worker, Job<Request, Result>>();
  private readonly waiting: Record<Urgency, Job<Request, Result>[]> = {
    urgent: [],
    ordinary: [],
    bulk: [],
    background: [],
  };
  private closed = false;

  constructor(
    private readonly script: URL,
    readonly size: number,
  ) {}

  run(request: (thread: Worker) => Request, urgency: Urgency): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new WorkerPoolError("the worker pool is closed");
      if (this.waiting[urgency].length >= MAX_WAITING_JOBS) {
        throw new WorkerPoolError(`more than ${MAX_WAITING_JOBS} jobs are waiting for a worker`);
      }
      this.waiting[urgency].push({ request, resolve, reject });
      this.dispatch();
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    const unfinished = [...URGENCIES.flatMap((urgency) => this.waiting[urgency].splice(0)), ...this.busy.values()];
    const threads = [...this.idle.splice(0), ...this.busy.keys()];
    this.busy.clear();
    for (const job of unfinished) job.reject(new WorkerPoolError("the worker pool is closed"));
    await Promise.all(threads.map((thread) => thread.terminate()));
  }

  private dispatch(): void {
    while (this.busy.size < this.size) {
      const job = URGENCIES.map((urgency) => this.waiting[urgency])
        .find((jobs) => jobs.length > 0)
        ?.shift();
      if (job === undefined) return;
      const thread = this.idle.pop() ?? this.startThread();
      this.busy.set(thread, job);
      thread.ref();
      thread.postMessage(job.request(thread));
    }
  }

  private startThread(): Worker {
    const thread = new Worker(this.script);
    thread.on("message", (reply: Reply<Result>) => {
      const job = this.busy.get(thread);
      if (job === undefined) return;
      this.busy.delete(thread);
      this.idle.push(thread);
      // An idle thread does not keep the process alive.
      thread.unref();
      if ("result" in reply) job.resolve(reply.result);
      else job.reject(new WorkerPoolError(reply.failure));
      this.dispatch();
    });
    thread.on("error", (error: Error) => this.forget(thread, error.message));
    thread.on("exit", (code) => this.forget(thread, `exit code ${code}`));
    return thread;
  }

  private forget(thread: Worker, cause: string): void {
    this.busy.get(thread)?.reject(new WorkerPoolError(`a worker thread ended: ${cause}`));
    this.busy.delete(thread);
    if (this.idle.includes(thread)) this.idle.splice(this.idle.indexOf(thread), 1);
    this.dispatch();
  }
}

/** The thread's side of a `WorkerPool`. */
export function serveJobs<Request, Result>(handle: (request: Request) => Result): void {
  const port = parentPort;
  if (port === null) throw new WorkerPoolError("this script runs only as a worker thread");
  const serve = (request: Request): void => {
    let reply: Reply<Result>;
    try {
      reply = { result: handle(request) };
    } catch (error) {
      reply = { failure: String(error) };
    }
    port.postMessage(reply);
  };
  // Native objects are freed between turns of the event loop, and messages that come back to back get no turn.
  port.on("message", (request: Request) => setImmediate(serve, request));
}
