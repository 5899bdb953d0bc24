import { ApiError, type BeaconClient, type BeaconEvent, type EventData, type EventTopic } from "@cresset/api";
import { describeError, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import { within } from "../abort.ts";
import type { NodeLink } from "./node-link.ts";
import type { NodeSet } from "./node-set.ts";

export type Head = Pick<
  EventData<"head_v2">["data"],
  "slot" | "block" | "currentEpochDependentRoot" | "nextEpochDependentRoot"
>;

/** What one node's open stream has told. */
export interface View {
  head?: Head;
  payloadSlot?: number;
}

/** A node refuses a topic that it does not know, so these are tried in turn. */
const TOPIC_CHOICES: readonly (readonly EventTopic[])[] = [
  ["head_v2", "execution_payload_available"],
  ["head", "execution_payload_available"],
  ["head"],
];

async function openStream(api: BeaconClient, signal: AbortSignal, choice = 0): Promise<AsyncIterable<BeaconEvent>> {
  try {
    return await api.eventstream({ topics: TOPIC_CHOICES[choice] }, signal);
  } catch (error) {
    if (!(error instanceof ApiError) || choice + 1 === TOPIC_CHOICES.length) throw error;
    return openStream(api, signal, choice + 1);
  }
}

function note(view: View, { topic, data }: BeaconEvent): void {
  if (topic === "execution_payload_available") view.payloadSlot = data.slot;
  else if (topic === "head_v2") view.head = data.data;
  else if (topic === "head") {
    const { previousDutyDependentRoot: currentEpochDependentRoot, currentDutyDependentRoot: nextEpochDependentRoot } =
      data;
    view.head = { slot: data.slot, block: data.block, currentEpochDependentRoot, nextEpochDependentRoot };
  }
}

/** Follows the nodes' events. Without them duties still go out, at their deadlines. */
export class ChainWatch {
  private readonly views = new Map<NodeLink, View>();
  private readonly following = new Map<NodeLink, Promise<void>>();
  private readonly waiters = new Set<() => void>();
  private readonly warnedOf = new Set<NodeLink>();

  constructor(
    private readonly nodes: NodeSet,
    private readonly slotClock: SlotClock,
    private readonly logger: Logger,
  ) {}

  /** Opens the streams that are not open. They end when `stopped` aborts. */
  reopen(stopped: AbortSignal): void {
    for (const node of this.nodes.ranked()) {
      if (this.following.has(node)) continue;
      this.following.set(
        node,
        this.follow(node, stopped).finally(() => this.following.delete(node)),
      );
    }
  }

  async ended(): Promise<void> {
    await Promise.all(this.following.values());
  }

  /** Whether the best node's events bear this out, or under a quorum those of enough nodes. */
  shows(isMet: (view: View) => boolean): boolean {
    const { quorum } = this.nodes;
    const views = this.nodes.ranked().flatMap((node) => this.views.get(node) ?? []);
    return (quorum === 1 ? views.slice(0, 1) : views).filter(isMet).length >= quorum;
  }

  /** Resolves when the block of `slot` is the head, or `deadline` milliseconds into the slot. */
  untilHead(slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    return this.until(({ head }) => head?.slot === slot, slot, deadline, signal);
  }

  /** Resolves when the payload of `slot` and its blobs are at hand, or `deadline` milliseconds into the slot. */
  untilPayload(slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    return this.until(({ payloadSlot }) => payloadSlot === slot, slot, deadline, signal);
  }

  private async follow(node: NodeLink, stopped: AbortSignal): Promise<void> {
    const view: View = {};
    const wake = (): void => {
      for (const check of [...this.waiters]) check();
    };
    const listen = async (api: BeaconClient): Promise<void> => {
      const events = await openStream(api, stopped);
      this.views.set(node, view);
      for await (const event of events) {
        this.warnedOf.delete(node);
        note(view, event);
        wake();
      }
    };
    await node.call(listen, stopped).catch((error) => {
      if (stopped.aborted || this.warnedOf.has(node) || !(error instanceof ApiError)) return;
      this.warnedOf.add(node);
      const fields = { node: node.name, reason: describeError(error) };
      this.logger.warn(fields, "A beacon node sends no events, so votes wait for their deadline");
    });
    this.views.delete(node);
    wake();
  }

  private until(isMet: (view: View) => boolean, slot: number, deadline: number, signal: AbortSignal): Promise<void> {
    return within(signal, async (ended) => {
      const check = (): void => {
        if (this.shows(isMet)) ended.abort();
      };
      this.waiters.add(check);
      check();
      await this.slotClock.until(slot, deadline, ended.signal);
      this.waiters.delete(check);
    });
  }
}
