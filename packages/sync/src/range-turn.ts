// One peer's turn at leading range sync: a line of spans that download side by side and import in order.
//
// Any peer may serve a span, since blocks that link and verify are good whoever sent them. But a helper may be on
// another branch, so only the lead's word settles that slots are empty, and only the lead is blamed for a broken chain.
import type { PeerId, Severity } from "@cresset/p2p";
import { type PeerHead, type Run, rest, type Source, type Sources, shun } from "./range-sources.ts";

export type BatchOutcome =
  | { readonly kind: "imported"; readonly newBlocks: number }
  /** The first block's parent is unknown. */
  | { readonly kind: "unlinked" }
  | { readonly kind: "faulty"; readonly rule: string; readonly severity: Severity }
  /** Our engine or our operator refuses this chain, which the peer may follow in good faith. */
  | { readonly kind: "refused" }
  /** Not the peer's doing: the engine is away, say. */
  | { readonly kind: "deferred" };

export type RangeAction<Batch> =
  | {
      readonly kind: "download";
      readonly id: number;
      readonly peer: PeerId;
      readonly start: number;
      readonly count: number;
    }
  | { readonly kind: "import"; readonly id: number; readonly peer: PeerId; readonly batch: Batch }
  | { readonly kind: "blame"; readonly peer: PeerId; readonly rule: string; readonly severity: Severity }
  | { readonly kind: "askStatus"; readonly peer: PeerId };

export interface TurnContext {
  readonly sources: Sources;
  spanSlots(start: number): number;
  /** Gives the download's id. */
  beginDownload(source: Source): number;
}

/** Downloaded or on their way, the one that is being imported included. */
export const MAX_SPANS = 6;
/** The protocol's limit on concurrent requests. */
const MAX_LOAD = 2;
const TURN_MS = 30_000;
/** A turn also ends after this many batches in a row without a new block. */
const MAX_FRUITLESS_BATCHES = 8;
/** A helper that holds up the line for this long loses its span. */
const MAX_DELAY_MS = 10_000;
const FIRST_STEP_BACK = 16;
const STEP_BACK_GROWTH = 4;

interface Order<Batch> {
  readonly id: number;
  readonly source: Source;
  readonly placedAt: number;
  /** `lastSlot` is absent if no block came. */
  answer?: { readonly batch: Batch; readonly lastSlot?: number };
  isImporting?: boolean;
}

interface Span<Batch> {
  readonly start: number;
  readonly end: number;
  isForLead: boolean;
  /** The helper that called it empty. */
  deniedBy?: Source;
  order?: Order<Batch>;
}

export class Turn<Batch> {
  private readonly run: Run;
  private readonly target: PeerHead;
  private spans: Span<Batch>[] = [];
  /** Until a batch has linked, more downloads would be a guess. */
  private isFlowing = false;
  private fruitlessBatches = 0;
  private newBlocks = 0;
  private hasFailed = false;

  constructor(
    private readonly context: TurnContext,
    readonly lead: Source,
    private readonly startedAt: number,
  ) {
    this.run = context.sources.runOf(lead);
    this.target = lead.head;
    lead.run = this.run;
  }

  /** Ask after `advance`. */
  isOver(now: number): boolean {
    return this.spans.length === 0 || (this.spans[0].order === undefined && !this.goesOn(now));
  }

  downloaded(id: number, batch: Batch, lastSlot: number | undefined): void {
    const span = this.spans.find(({ order }) => order?.id === id);
    if (span?.order === undefined) return;
    if (lastSlot === undefined && span.order.source !== this.lead) {
      Object.assign(span, { deniedBy: span.order.source, isForLead: true, order: undefined });
    } else span.order.answer = { batch, lastSlot };
  }

  downloadFailed(id: number, now: number): void {
    const span = this.spans.find(({ order }) => order?.id === id);
    if (span?.order === undefined) return;
    if (span.order.source === this.lead) this.fail(now);
    else rest(span.order.source, now);
    span.order = undefined;
  }

  imported(id: number, outcome: BatchOutcome, now: number): RangeAction<Batch>[] {
    const [span] = this.spans;
    const order = span?.order;
    if (order?.id !== id) return [];
    order.isImporting = false;
    if (outcome.kind === "imported") return this.settle(span, order, outcome.newBlocks);
    if (outcome.kind === "refused") shun(order.source, now);
    if (outcome.kind === "unlinked" && span.start > this.run.cursor) return this.fillGap();
    if (order.source === this.lead) {
      if (outcome.kind === "faulty") return this.giveUp(outcome.rule, outcome.severity, now);
      if (outcome.kind === "unlinked") return this.stepBack(now);
      if (outcome.kind === "deferred") this.fail(now);
      this.spans = [];
      this.hasFailed = true;
      return [];
    }
    this.run.strangers.add(order.source.peer);
    span.order = undefined;
    if (outcome.kind !== "faulty") {
      span.isForLead = true;
      return [];
    }
    rest(order.source, now);
    return [{ kind: "blame", peer: order.source.peer, rule: outcome.rule, severity: outcome.severity }];
  }

  /** Nothing more is asked for, and what has been downloaded is still imported. */
  fail(now: number): void {
    if (!this.hasFailed) rest(this.lead, now);
    this.hasFailed = true;
  }

  advance(now: number): RangeAction<Batch>[] {
    const actions = this.importFirst();
    this.takeFromSlowHelper(now);
    if (!this.goesOn(now)) return actions;
    this.extend();
    for (const span of this.spans) if (span.order === undefined) actions.push(...this.place(span, now));
    return actions;
  }

  end(now: number): RangeAction<Batch>[] {
    const { lead, run, target } = this;
    lead.barrenTurns = this.newBlocks > 0 ? 0 : lead.barrenTurns + 1;
    if (this.hasFailed || run.cursor <= target.headSlot) return [];
    if (this.context.sources.lacks(target)) return this.giveUp("range_misses_head", "minor", now);
    Object.assign(lead, { run: undefined, failures: 0, barrenTurns: 0 });
    // Its chain has grown in the meantime.
    return this.newBlocks > 0 ? [{ kind: "askStatus", peer: lead.peer }] : [];
  }

  private goesOn(now: number): boolean {
    return !this.hasFailed && this.fruitlessBatches < MAX_FRUITLESS_BATCHES && now - this.startedAt < TURN_MS;
  }

  private importFirst(): RangeAction<Batch>[] {
    const [span] = this.spans;
    const order = span?.order;
    if (order?.answer === undefined || order.isImporting) return [];
    // No link can show that the slots before an empty answer were empty too.
    if (order.answer.lastSlot === undefined && span.start > this.run.cursor) return this.fillGap();
    order.isImporting = true;
    return [{ kind: "import", id: order.id, peer: order.source.peer, batch: order.answer.batch }];
  }

  private settle({ end, deniedBy }: Span<Batch>, order: Order<Batch>, newBlocks: number): RangeAction<Batch>[] {
    const { run, lead } = this;
    const { source } = order;
    const lastSlot = order.answer?.lastSlot;
    this.spans.shift();
    this.newBlocks += newBlocks;
    this.fruitlessBatches = newBlocks === 0 ? this.fruitlessBatches + 1 : 0;
    if (newBlocks > 0 && !this.hasFailed) source.failures = 0;
    // An answer may be partial, so only the slots up to its last block are settled.
    run.cursor = lastSlot === undefined ? end : lastSlot + 1;
    if (lastSlot === undefined) return [];
    this.isFlowing = true;
    run.isLinked = source === lead;
    run.lastHelper = source === lead ? undefined : source.peer;
    if (source !== lead) run.origin = run.cursor;
    if (deniedBy === undefined) return [];
    run.strangers.add(deniedBy.peer);
    const isOnSameChain = deniedBy.head.headRoot === this.target.headRoot;
    return isOnSameChain ? [{ kind: "blame", peer: deniedBy.peer, rule: "range_hides_blocks", severity: "minor" }] : [];
  }

  private fillGap(): RangeAction<Batch>[] {
    this.spans.unshift({ start: this.run.cursor, end: this.spans[0].start, isForLead: true });
    return [];
  }

  private stepBack(now: number): RangeAction<Batch>[] {
    const { run } = this;
    const firstOpenSlot = this.context.sources.chain.floorSlot + 1;
    const lowest = Math.max(firstOpenSlot, this.lead.head.earliestSlot);
    if (run.isLinked || run.origin <= firstOpenSlot) return this.giveUp("range_unlinked", "minor", now);
    if (run.origin <= lowest) {
      // Its branch leaves ours before its history begins, which is no fault.
      this.abandon(now);
      return [];
    }
    if (run.lastHelper !== undefined) run.strangers.add(run.lastHelper);
    run.stepBack = Math.max(FIRST_STEP_BACK, run.stepBack * STEP_BACK_GROWTH);
    run.origin = Math.max(lowest, run.origin - run.stepBack);
    run.cursor = run.origin;
    this.spans = [];
    this.isFlowing = false;
    return [];
  }

  private abandon(now: number): void {
    const { lead } = this;
    this.spans = [];
    this.fail(now);
    lead.run = undefined;
    lead.isSpent = lead.head === this.target;
  }

  private giveUp(rule: string, severity: Severity, now: number): RangeAction<Batch>[] {
    const { lead } = this;
    this.abandon(now);
    return [
      { kind: "blame", peer: lead.peer, rule, severity },
      { kind: "askStatus", peer: lead.peer },
    ];
  }

  private takeFromSlowHelper(now: number): void {
    const [span, ...later] = this.spans;
    const order = span?.order;
    if (order === undefined || order.answer !== undefined || order.source === this.lead) return;
    if (now - order.placedAt < MAX_DELAY_MS || !later.some((each) => each.order?.answer !== undefined)) return;
    rest(order.source, now);
    Object.assign(span, { isForLead: true, order: undefined });
  }

  private extend(): void {
    const { spans, target } = this;
    const length = this.isFlowing ? MAX_SPANS : 1 + Number(spans[0]?.order?.isImporting ?? false);
    while (spans.length < length) {
      const start = spans.at(-1)?.end ?? this.run.cursor;
      if (start > target.headSlot) return;
      const end = Math.min(start + this.context.spanSlots(start), target.headSlot + 1);
      // The lead serves its own head, so that it alone is at fault if we do not arrive there.
      spans.push({ start, end, isForLead: !this.isFlowing || end > target.headSlot });
    }
  }

  private place(span: Span<Batch>, now: number): RangeAction<Batch>[] {
    const { start, end } = span;
    const isWelcome = ({ peer, load }: Source): boolean => load < MAX_LOAD && !this.run.strangers.has(peer);
    const server = span.isForLead ? undefined : this.context.sources.chooseServer(start, end, now, isWelcome);
    const source = server ?? this.lead;
    if (!isWelcome(source)) return [];
    span.order = { id: this.context.beginDownload(source), source, placedAt: now };
    return [{ kind: "download", id: span.order.id, peer: source.peer, start, count: end - start }];
  }
}
