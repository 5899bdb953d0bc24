import type { Dependency } from "@cresset/spec";

/** Far above what an honest network sends ahead of its dependencies. A gossip message may have 10 MiB. */
const MAX_ENTRIES = 256;
const MAX_BYTES = 64 * 2 ** 20;
const MIN_BYTES = 16 * 2 ** 20;

export interface Waiting {
  readonly until: Dependency;
  /** The last slot in which it is kept. */
  readonly lastSlot: number;
  /** Of the encoded message, which is all that `retry` holds on to. */
  readonly size: number;
  retry(): void;
}

/** Messages that cannot be judged yet. When it is full, the oldest make way. */
export class WaitingRoom {
  private readonly entries = new Map<string, Waiting>();
  private bytes = 0;

  constructor(private readonly scale = 1) {}

  get(key: string): Waiting | undefined {
    return this.entries.get(key);
  }

  add(key: string, entry: Waiting): void {
    this.remove(key);
    this.entries.set(key, entry);
    this.bytes += entry.size;
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= MAX_ENTRIES && this.bytes <= Math.max(MIN_BYTES, MAX_BYTES * this.scale)) break;
      this.remove(oldest);
    }
  }

  /** Retries those whose wait is over, and drops those that have waited too long. */
  release(currentSlot: number, isMet: (dependency: Dependency) => boolean): void {
    for (const [key, entry] of [...this.entries]) {
      const isDue = isMet(entry.until);
      if (isDue || currentSlot > entry.lastSlot) this.remove(key);
      if (isDue) entry.retry();
    }
  }

  private remove(key: string): void {
    this.bytes -= this.entries.get(key)?.size ?? 0;
    this.entries.delete(key);
  }
}
