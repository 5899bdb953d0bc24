// Catching up by slot ranges. It has no sockets and no clock: events in, actions out.
//
// A peer whose head we lack is a source. Sources take turns, and within a turn the next batch downloads while the last
// one imports. Each source has its own cursor, so what one peer claims (that slots are empty, say) never makes us skip
// them with another. A run starts just past our head; if that is a dead branch, it steps back until the blocks link.
import type { Hex } from "@cresset/crypto";
import type { PeerId, Severity } from "@cresset/p2p";

export interface ChainView {
  readonly headSlot: number;
  /** No block at or before this slot can be imported: it is that of the finalized checkpoint, or of the anchor. */
  readonly floorSlot: number;
  hasBlock(root: Hex): boolean;
}

export interface PeerHead {
  readonly headRoot: Hex;
  readonly headSlot: number;
  readonly earliestSlot: number;
}

export type BatchOutcome =
  | { readonly kind: "imported"; readonly newBlocks: number }
  /** The first block's parent is unknown. */
  | { readonly kind: "unlinked" }
  | { readonly kind: "faulty"; readonly rule: string; readonly severity: Severity }
  /** Not the peer's doing: the engine is away, say. */
  | { readonly kind: "deferred" };

export type RangeEvent<Batch> =
  | { readonly kind: "tick" }
  | { readonly kind: "status"; readonly peer: PeerId; readonly head: PeerHead }
  | { readonly kind: "gone"; readonly peer: PeerId }
  /** `lastSlot` is absent if no block came. */
  | { readonly kind: "downloaded"; readonly id: number; readonly batch: Batch; readonly lastSlot?: number }
  | { readonly kind: "downloadFailed"; readonly id: number }
  | { readonly kind: "imported"; readonly id: number; readonly outcome: BatchOutcome };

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

const TURN_MS = 30_000;
/** A turn also ends after this many batches in a row without a new block. */
const MAX_FRUITLESS_BATCHES = 8;
const FIRST_STEP_BACK = 16;
const STEP_BACK_GROWTH = 4;
const FIRST_REST_MS = 1000;
const LONGEST_REST_MS = 64_000;
/** After this many failures in a row, a peer's head no longer counts as a target. */
const MAX_CREDIBLE_FAILURES = 2;

/** Progress along one peer's chain. */
interface Run {
  /** Where it began. */
  readonly origin: number;
  /** The first slot that has not been imported or found empty. */
  cursor: number;
  /** How far it last stepped back; zero if it follows on from our head. */
  readonly stepBack: number;
  isLinked: boolean;
}

interface Source {
  readonly peer: PeerId;
  head: PeerHead;
  /** The peer could not lead us to this head, and is left alone until its next status. */
  isSpent: boolean;
  run?: Run;
  failures: number;
  restsUntil: number;
  barrenTurns: number;
  lastTurn: number;
}

interface Turn<Batch> {
  readonly source: Source;
  readonly run: Run;
  readonly target: PeerHead;
  readonly startedAt: number;
  /** The first slot that has not been downloaded. */
  next: number;
  fruitlessBatches: number;
  newBlocks: number;
  hasFailed: boolean;
  downloading?: { id: number; end: number };
  downloaded?: { id: number; end: number; isEmpty: boolean; batch: Batch };
  importing?: { id: number; end: number; isEmpty: boolean };
}

export class RangeSync<Batch> {
  private readonly sources = new Map<PeerId, Source>();
  private turn: Turn<Batch> | undefined;
  private nextId = 0;

  constructor(
    private readonly chain: ChainView,
    private readonly batchSlots: number,
  ) {}

  /** The highest head that we lack and may hope to get. */
  get targetSlot(): number | undefined {
    const slots = [...this.sources.values()]
      .filter((source) => this.isUseful(source) && source.failures <= MAX_CREDIBLE_FAILURES)
      .map((source) => source.head.headSlot);
    return slots.length === 0 ? undefined : Math.max(...slots);
  }

  handle(event: RangeEvent<Batch>, now: number): RangeAction<Batch>[] {
    return [...this.apply(event, now), ...this.advance(now)];
  }

  private apply(event: RangeEvent<Batch>, now: number): RangeAction<Batch>[] {
    const { turn } = this;
    switch (event.kind) {
      case "tick":
        return [];
      case "status": {
        const { peer, head } = event;
        const fresh = { peer, head, isSpent: false, failures: 0, restsUntil: 0, barrenTurns: 0, lastTurn: -1 };
        this.sources.set(peer, Object.assign(this.sources.get(peer) ?? fresh, { head, isSpent: false }));
        return [];
      }
      case "gone":
        this.sources.delete(event.peer);
        if (turn?.source.peer === event.peer) Object.assign(turn, { hasFailed: true, downloading: undefined });
        return [];
      case "downloaded":
        if (turn?.downloading?.id !== event.id) return [];
        // An answer may be partial, so only the slots up to its last block are settled.
        turn.next = event.lastSlot === undefined ? turn.downloading.end : event.lastSlot + 1;
        turn.downloaded = { id: event.id, end: turn.next, isEmpty: event.lastSlot === undefined, batch: event.batch };
        turn.downloading = undefined;
        return [];
      case "downloadFailed":
        if (turn?.downloading?.id === event.id) this.fail(turn, now);
        return [];
      case "imported":
        return turn?.importing?.id === event.id ? this.settle(turn, turn.importing, event.outcome, now) : [];
    }
  }

  private settle(
    turn: Turn<Batch>,
    batch: { end: number; isEmpty: boolean },
    outcome: BatchOutcome,
    now: number,
  ): RangeAction<Batch>[] {
    const { source, run } = turn;
    turn.importing = undefined;
    if (outcome.kind === "imported") {
      run.cursor = batch.end;
      run.isLinked ||= !batch.isEmpty;
      turn.newBlocks += outcome.newBlocks;
      turn.fruitlessBatches = outcome.newBlocks === 0 ? turn.fruitlessBatches + 1 : 0;
      if (outcome.newBlocks > 0 && !turn.hasFailed) source.failures = 0;
      return [];
    }
    turn.downloaded = undefined;
    if (outcome.kind === "deferred") {
      this.fail(turn, now);
      return [];
    }
    if (outcome.kind === "faulty") return this.giveUp(turn, outcome.rule, outcome.severity, now);
    const lowest = Math.max(this.chain.floorSlot + 1, source.head.earliestSlot);
    if (run.isLinked || run.origin <= lowest) return this.giveUp(turn, "range_unlinked", "minor", now);
    const stepBack = Math.max(FIRST_STEP_BACK, run.stepBack * STEP_BACK_GROWTH);
    const origin = Math.max(lowest, run.origin - stepBack);
    source.run = { origin, cursor: origin, stepBack, isLinked: false };
    this.turn = undefined;
    return [];
  }

  private fail(turn: Turn<Batch>, now: number): void {
    turn.hasFailed = true;
    turn.downloading = undefined;
    turn.source.restsUntil = now + Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** turn.source.failures++);
  }

  private giveUp(turn: Turn<Batch>, rule: string, severity: Severity, now: number): RangeAction<Batch>[] {
    const { source } = turn;
    this.fail(turn, now);
    source.run = undefined;
    source.isSpent = source.head === turn.target;
    return [
      { kind: "blame", peer: source.peer, rule, severity },
      { kind: "askStatus", peer: source.peer },
    ];
  }

  private advance(now: number): RangeAction<Batch>[] {
    this.turn ??= this.nextTurn(now);
    const { turn } = this;
    if (turn === undefined) return [];
    const actions: RangeAction<Batch>[] = [];
    const { peer } = turn.source;
    if (turn.downloaded !== undefined && turn.importing === undefined) {
      const { batch, ...importing } = turn.downloaded;
      turn.importing = importing;
      turn.downloaded = undefined;
      actions.push({ kind: "import", id: importing.id, peer, batch });
    }
    const goesOn = !turn.hasFailed && turn.fruitlessBatches < MAX_FRUITLESS_BATCHES && now - turn.startedAt < TURN_MS;
    if (goesOn && turn.next <= turn.target.headSlot && !turn.downloading && !turn.downloaded) {
      const count = Math.min(this.batchSlots, turn.target.headSlot + 1 - turn.next);
      turn.downloading = { id: this.nextId++, end: turn.next + count };
      actions.push({ kind: "download", id: turn.downloading.id, peer, start: turn.next, count });
    }
    if (turn.downloading || turn.importing) return actions;
    return [...this.endTurn(turn, now), ...this.advance(now)];
  }

  private endTurn(turn: Turn<Batch>, now: number): RangeAction<Batch>[] {
    const { source, run, target } = turn;
    this.turn = undefined;
    source.barrenTurns = turn.newBlocks > 0 ? 0 : source.barrenTurns + 1;
    if (turn.hasFailed || run.cursor <= target.headSlot) return [];
    if (this.lacks(target)) return this.giveUp(turn, "range_misses_head", "minor", now);
    Object.assign(source, { run: undefined, failures: 0, barrenTurns: 0 });
    // Its chain has grown in the meantime.
    return turn.newBlocks > 0 ? [{ kind: "askStatus", peer: source.peer }] : [];
  }

  private nextTurn(now: number): Turn<Batch> | undefined {
    const [source] = [...this.sources.values()]
      .filter((each) => each.restsUntil <= now && this.isUseful(each))
      .sort((left, right) => left.barrenTurns - right.barrenTurns || left.lastTurn - right.lastTurn);
    if (source === undefined) return undefined;
    const run = this.runOf(source);
    source.run = run;
    source.lastTurn = this.nextId++;
    const progress = { next: run.cursor, fruitlessBatches: 0, newBlocks: 0, hasFailed: false };
    return { source, run, target: source.head, startedAt: now, ...progress };
  }

  /** The source's own run, unless other peers have since taken us further. Its cursor is never past the peer's head. */
  private runOf({ run, head }: Source): Run {
    const origin = Math.max(this.chain.floorSlot + 1, Math.min(this.chain.headSlot + 1, head.headSlot));
    const isValid = run !== undefined && run.cursor > this.chain.floorSlot && run.cursor <= head.headSlot;
    if (isValid && (run.stepBack > 0 || run.cursor >= origin)) return run;
    return { origin, cursor: origin, stepBack: 0, isLinked: false };
  }

  private isUseful({ head, isSpent }: Source): boolean {
    return !isSpent && head.earliestSlot <= this.chain.headSlot + 1 && this.lacks(head);
  }

  private lacks({ headRoot, headSlot }: PeerHead): boolean {
    return headSlot > this.chain.floorSlot && !this.chain.hasBlock(headRoot);
  }
}
