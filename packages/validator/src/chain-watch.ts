import type { BeaconClient, EventData } from "@cresset/api";
import { describeError, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";

export type Head = EventData<"head_v2">["data"];

/** Follows the node's events. Without them duties still go out, at their deadlines. */
export class ChainWatch {
  /** Undefined whenever events may have been missed. */
  head: Head | undefined;
  private latestPayloadSlot = -1;
  private readonly waiters = new Set<() => void>();

  constructor(
    private readonly api: BeaconClient,
    private readonly slotClock: SlotClock,
    private readonly logger: Logger,
  ) {}

  /** Listens until `signal` aborts. A stream that ends is opened again at the start of the next slot. */
  async run(signal: AbortSignal): Promise<void> {
    let hasWarned = false;
    while (!signal.aborted) {
      try {
        for await (const event of await this.api.eventstream(
          { topics: ["head_v2", "execution_payload_available"] },
          signal,
        )) {
          hasWarned = false;
          if (event.topic === "head_v2") this.head = event.data.data;
          else if (event.topic === "execution_payload_available") this.latestPayloadSlot = event.data.slot;
          for (const check of [...this.waiters]) check();
        }
      } catch (error) {
        if (!signal.aborted && !hasWarned) this.logger.warn({ reason: describeError(error) }, "Lost the node's events");
        hasWarned = true;
      }
      this.head = undefined;
      await this.slotClock.until(this.slotClock.currentSlot + 1, 0, signal);
    }
  }

  /** Resolves when the block of `slot` is the head, or `deadline` milliseconds into the slot. */
  untilHead(slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    return this.until(() => this.head?.slot === slot, slot, deadline, signal);
  }

  /** Resolves when the payload of `slot` and its blobs are at hand, or `deadline` milliseconds into the slot. */
  untilPayload(slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    return this.until(() => this.latestPayloadSlot === slot, slot, deadline, signal);
  }

  private async until(isMet: () => boolean, slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    const ended = new AbortController();
    const check = (): void => {
      if (signal.aborted || isMet()) ended.abort();
    };
    this.waiters.add(check);
    signal.addEventListener("abort", check);
    check();
    await this.slotClock.until(slot, deadline, ended.signal);
    this.waiters.delete(check);
    signal.removeEventListener("abort", check);
  }
}
