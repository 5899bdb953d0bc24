import type { Stream } from "@libp2p/interface";
import type { Deadlines } from "../thread-calls.ts";

/** How long a finished stream waits for the peer to close its side. */
const LINGER_MS = 2000;

/** Resets a stream whose next step, or whole exchange, takes too long. These are socket timeouts, not chain time. */
export class StreamDeadline {
  private readonly controller = new AbortController();
  private timer: NodeJS.Timeout | undefined;
  private endsAt: number;
  readonly signal: AbortSignal = this.controller.signal;
  hasExpired = false;

  constructor(private readonly limits: Deadlines) {
    this.endsAt = performance.now() + limits.totalMs;
    this.nextStep();
  }

  guard(stream: Stream): void {
    if (this.signal.aborted) stream.abort(this.signal.reason);
    else this.signal.addEventListener("abort", () => stream.abort(this.signal.reason));
  }

  /** Ends all waiting at once if the stream is reset, so that a peer cannot pile up work on dead streams. */
  expireWith(stream: Stream): void {
    stream.addEventListener("close", ({ error }) => error && this.controller.abort(error), { once: true });
  }

  /** Waits for `work`, but not past the deadline. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const expire = (): void => reject(this.signal.reason);
      if (this.signal.aborted) expire();
      this.signal.addEventListener("abort", expire);
      work.then(resolve, reject).finally(() => this.signal.removeEventListener("abort", expire));
    });
  }

  /** Stops the clock for a wait of our own making. */
  async excluding<T>(wait: Promise<T>): Promise<T> {
    const start = performance.now();
    this.cancel();
    const result = await wait;
    this.endsAt += performance.now() - start;
    this.nextStep();
    return result;
  }

  nextStep(): void {
    const { chunkMs, totalMs } = this.limits;
    const left = this.endsAt - performance.now();
    const expire = (): void => {
      this.hasExpired = !this.signal.aborted;
      this.controller.abort(new Error(`not done within ${left < chunkMs ? totalMs : chunkMs} ms`));
    };
    this.cancel();
    // Timers fire before sockets are read, so after a stall of our own what has arrived gets one more turn.
    const lastTurn = (): void => {
      this.timer = setTimeout(expire, 0);
    };
    this.timer = setTimeout(lastTurn, Math.max(0, Math.min(chunkMs, left)));
  }

  cancel(): void {
    clearTimeout(this.timer);
  }
}

/** Resolves when the transport has taken the bytes. The library's `onDrain` waits only the first time it is called. */
export async function write(stream: Stream, bytes: Uint8Array): Promise<void> {
  stream.send(bytes);
  while (stream.writableNeedsDrain || stream.writeBufferLength > 0) {
    if (stream.writeStatus !== "writable") throw new Error("the stream closed");
    await new Promise<void>((resolve) => {
      const events = ["drain", "idle", "close"] as const;
      const wake = (): void => {
        for (const event of events) stream.removeEventListener(event, wake);
        resolve();
      };
      for (const event of events) stream.addEventListener(event, wake);
    });
  }
}

/** Frees a stream that we are done with. An immediate reset could discard bytes that the peer has yet to read. */
export function retire(stream: Stream): void {
  if (stream.status !== "open") return;
  const timer = setTimeout(() => stream.abort(new Error("the peer left the stream open")), LINGER_MS);
  stream.addEventListener("close", () => clearTimeout(timer), { once: true });
}
