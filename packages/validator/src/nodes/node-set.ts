import { ApiError, type BeaconClient } from "@cresset/api";
import { type Cancel, describeError, sleepUntil } from "@cresset/spec";
import { sharedController, within } from "../abort.ts";
import type { NodeAddress } from "./connect.ts";
import { HEALTHS, type Health, type LinkParts, NodeLink } from "./node-link.ts";

export const BROADCAST_TOPICS = ["attestations", "blocks", "subscriptions", "sync-committee"] as const;
export type BroadcastTopic = (typeof BROADCAST_TOPICS)[number];

export interface NodeSetOptions extends LinkParts {
  /** In the operator's order, which decides between nodes of equal health. */
  readonly nodes: readonly NodeAddress[];
  /** How many must agree on a vote. Default: any one will do. */
  readonly quorum?: number;
  /** What goes to every node. The rest goes to the best one that takes it. Default: subscriptions. */
  readonly broadcast?: readonly BroadcastTopic[];
}

export type Request<T> = (api: BeaconClient) => Promise<T>;

export interface Answered<T> {
  readonly node: NodeLink;
  readonly value: T;
}

export interface Routing {
  /** Tried before the others, while they are in reach. */
  readonly prefer?: readonly NodeLink[];
  /** As a multiple of the usual wait for a node before the next is asked as well. */
  readonly patience?: number;
}

/** One second on mainnet. */
const PATIENCE_PER_SLOT = 1 / 12;

function isInReach({ health }: NodeLink): boolean {
  return health !== "offline" && health !== "other_chain";
}

/** A refusal that names single messages tells the most, since the node took the rest. */
function failureOf(failures: readonly Answered<unknown>[]): unknown {
  const errors = failures.map(({ value }) => value);
  const partial = errors.find((error) => error instanceof ApiError && error.failures.length > 0);
  if (partial !== undefined || errors.length === 1) return partial ?? errors[0];
  if (errors.length === 0) return new Error("Every beacon node is on another chain");
  return new Error(failures.map(({ node, value }) => `${node.name}: ${describeError(value)}`).join("; "));
}

/** The beacon nodes, ranked by health. A request that fails or lingers goes to the next one at once. */
export class NodeSet {
  readonly all: readonly NodeLink[];
  readonly quorum: number;
  readonly patienceMs: number;
  /** Changes when a node may not know what we have told the others. */
  revision = 0;
  private readonly stopping = sharedController();
  /** What one node alone was given. It may die before it has passed that on. */
  private readonly entrusted = new Set<{ readonly node: NodeLink; readonly signal: AbortSignal; resend(): void }>();

  constructor(private readonly options: NodeSetOptions) {
    const onChange = (node: NodeLink, before: Health): void => this.onChange(node, before);
    this.all = options.nodes.map((address) => new NodeLink(address, options, this.stopping.signal, onChange));
    this.quorum = options.quorum ?? 1;
    this.patienceMs = options.slotClock.spec.config.SLOT_DURATION_MS * PATIENCE_PER_SLOT;
  }

  ranked(prefer: readonly NodeLink[] = []): NodeLink[] {
    const rankOf = (node: NodeLink): number =>
      prefer.includes(node) && isInReach(node)
        ? -1
        : HEALTHS.indexOf(node.health) + (node.isOutvoted || !isInReach(node) ? HEALTHS.length : 0);
    return this.all
      .filter(({ health }) => health !== "other_chain")
      .sort((left, right) => rankOf(left) - rankOf(right));
  }

  /** One promise for each node. None rejects. */
  check(): Promise<void>[] {
    for (const each of this.entrusted) if (each.signal.aborted) this.entrusted.delete(each);
    return this.all.map((node) => node.check());
  }

  async ask<T>(request: Request<T>, signal: AbortSignal, routing?: Routing): Promise<T> {
    return (await this.first(request, signal, routing)).value;
  }

  /** The first good answer. A request may throw `WrongAnswer` to have the next node asked. */
  first<T>(request: Request<T>, signal: AbortSignal, { prefer, patience = 1 }: Routing = {}): Promise<Answered<T>> {
    const { clock } = this.options.slotClock;
    const waiting = this.ranked(prefer);
    const open = new Set<NodeLink>();
    const failures: Answered<unknown>[] = [];
    let cancelTimer: Cancel = () => {};
    return new Promise((resolve, reject) => {
      const succeed = (node: NodeLink, value: T): void => {
        cancelTimer();
        waiting.length = 0;
        for (const earlier of [...open].slice(0, [...open].indexOf(node))) earlier.markSlow();
        open.clear();
        resolve({ node, value });
      };
      const fail = (node: NodeLink, error: unknown): void => {
        failures.push({ node, value: error });
        open.delete(node);
        askNext();
      };
      const askNext = (): void => {
        cancelTimer();
        const node = signal.aborted ? undefined : waiting.shift();
        if (node === undefined)
          return void (open.size === 0 && reject(signal.aborted ? signal.reason : failureOf(failures)));
        open.add(node);
        if (waiting.length > 0) cancelTimer = clock.at(clock.now() + patience * this.patienceMs, askNext);
        node.call(request, signal).then(
          (value) => succeed(node, value),
          (error) => fail(node, error),
        );
      };
      askNext();
    });
  }

  /** The answers that come until shortly after the first. It throws if there is none. */
  async askAll<T>(request: Request<T>, signal: AbortSignal): Promise<T[]> {
    const { clock } = this.options.slotClock;
    const answers: T[] = [];
    const asking = this.sendToAll(async (api) => answers.push(await request(api)), signal);
    await asking.first;
    await within(signal, async (ended) => {
      void asking.all.then(() => ended.abort());
      await sleepUntil(clock, clock.now() + this.patienceMs, ended.signal);
    });
    return answers;
  }

  /** Resolves as soon as one node has taken it. */
  async publish<T>(topic: BroadcastTopic, request: Request<T>, signal: AbortSignal, routing?: Routing): Promise<T> {
    if (this.broadcasts(topic)) return this.sendToAll(request, signal).first;
    const { node, value } = await this.first(request, signal, routing);
    const resend = (): void => void this.first(request, signal).catch(() => {});
    if (this.all.length > 1) this.entrusted.add({ node, signal, resend });
    return value;
  }

  close(): void {
    this.stopping.abort("stopped");
  }

  private broadcasts(topic: BroadcastTopic): boolean {
    return (this.options.broadcast ?? ["subscriptions"]).includes(topic);
  }

  private sendToAll<T>(request: Request<T>, signal: AbortSignal): { first: Promise<T>; all: Promise<unknown> } {
    const failures: Answered<unknown>[] = [];
    const sendTo = (node: NodeLink): Promise<T> =>
      node.call(request, signal).catch((error) => {
        failures.push({ node, value: error });
        throw error;
      });
    const sendings = this.ranked().map(sendTo);
    const first = Promise.any(sendings).catch(() => {
      throw signal.aborted ? signal.reason : failureOf(failures);
    });
    return { first, all: Promise.allSettled(sendings) };
  }

  private onChange(node: NodeLink, before: Health): void {
    // A node that was syncing refused our subscriptions, and one that was away may have restarted.
    const isBack = HEALTHS.indexOf(before) >= HEALTHS.indexOf("syncing") && isInReach(node);
    if (isBack || !this.broadcasts("subscriptions")) this.revision++;
    if (isInReach(node)) return;
    for (const each of this.entrusted) if (each.node === node && this.entrusted.delete(each)) each.resend();
  }
}
