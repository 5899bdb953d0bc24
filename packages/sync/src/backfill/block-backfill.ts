// Fetching history from new to old. It has no sockets and no clock: events in, actions out.
//
// Windows of slots download side by side and are stored in order, each linking to the one above. That slots are empty
// can be proved only by the next block below them, so until one links we remember who said so. If it does not link,
// those slots are asked for again, and whoever turns out to have left a block out is blamed.
import type { PeerId, Severity } from "@cresset/p2p";
import type { PeerChoice } from "../peer-choice.ts";

export interface HistoryPeer {
  readonly peer: PeerId;
  readonly headSlot: number;
  readonly earliestSlot: number;
}

export interface HistoryView {
  /** We hold every block from this slot on. */
  earliestSlot(): number;
  /** How far back to go. */
  targetSlot(): number;
  /** After this slot, an honest peer may be on another chain. */
  finalizedSlot(): number;
  /** Nothing new is asked for meanwhile. */
  isPaused(): boolean;
  peers(): readonly HistoryPeer[];
}

export type FillOutcome =
  | { readonly kind: "stored" }
  /** The newest block is not the one that we lack. */
  | { readonly kind: "unlinked" }
  | { readonly kind: "faulty"; readonly rule: string }
  /** Without blame: the peer lacks a payload, or we could not store. */
  | { readonly kind: "failed" };

export type BackfillEvent<Batch> =
  | { readonly kind: "tick" }
  /** `slots` are those of its blocks, ascending. */
  | { readonly kind: "downloaded"; readonly id: number; readonly batch: Batch; readonly slots: readonly number[] }
  | { readonly kind: "downloadFailed"; readonly id: number }
  | { readonly kind: "filled"; readonly id: number; readonly outcome: FillOutcome };

export type BackfillAction<Batch> =
  | ({ readonly kind: "download"; readonly id: number; readonly peer: PeerId } & Slots)
  | { readonly kind: "fill"; readonly id: number; readonly batch: Batch }
  | { readonly kind: "blame"; readonly peer: PeerId; readonly rule: string; readonly severity: Severity };

/** From `start` up to, but without, `end`. */
export interface Slots {
  readonly start: number;
  readonly end: number;
}

/** A peer's word that the block that we lack is not in these slots. */
interface Denial extends Slots {
  readonly peer: PeerId;
  /** It gave no block at all there, so its word also covers the blocks that we will lack later. */
  readonly isEmpty: boolean;
  /** We have already begun again because of it. */
  isDoubted?: boolean;
}

interface Window<Batch> extends Slots {
  attempt?: {
    readonly id: number;
    readonly peer: PeerId;
    answer?: { readonly batch: Batch; readonly slots: readonly number[] };
  };
}

const MAX_WINDOWS = 3;
const MAX_DENIALS = 256;
const FIRST_REST_MS = 1000;
const LONGEST_REST_MS = 64_000;

export class BlockBackfill<Batch> {
  /** Newest first, and without holes between them. */
  private windows: Window<Batch>[] = [];
  /** The start of the oldest window so far. */
  private cursor: number;
  private denials: Denial[] = [];
  private readonly rests = new Map<PeerId, { failures: number; until: number }>();
  private isFilling = false;
  private nextId = 0;

  constructor(
    private readonly history: HistoryView,
    private readonly choice: PeerChoice,
    private readonly windowSlots: number,
  ) {
    this.cursor = history.earliestSlot();
  }

  /**
   * Peers need not keep the block that would prove the last few slots before the target empty, and not all serve the
   * genesis block. So one answer without them ends the work, and `earliestSlot` goes on saying what is proven.
   */
  get isDone(): boolean {
    const [earliestSlot, targetSlot] = [this.history.earliestSlot(), this.history.targetSlot()];
    const slack = targetSlot === 0 ? 1 : this.windowSlots;
    return earliestSlot <= targetSlot || (this.hasAskedForAll && earliestSlot - targetSlot <= slack);
  }

  /** Whether there is work, and no peer to give it to. */
  get isStalled(): boolean {
    return !this.isDone && !this.history.isPaused() && this.windows.at(0)?.attempt === undefined;
  }

  handle(event: BackfillEvent<Batch>, now: number): BackfillAction<Batch>[] {
    return [...this.apply(event, now), ...this.fillNext(now), ...this.download(now)];
  }

  private get hasAskedForAll(): boolean {
    return this.cursor <= this.history.targetSlot() && this.windows.length === 0;
  }

  private apply(event: BackfillEvent<Batch>, now: number): BackfillAction<Batch>[] {
    if (event.kind === "tick") return [];
    if (event.kind === "filled") this.isFilling = false;
    const window = this.windows.find(({ attempt }) => attempt?.id === event.id);
    if (window?.attempt === undefined) return [];
    const { peer, answer } = window.attempt;
    if (event.kind === "downloaded") {
      window.attempt.answer = event;
      return [];
    }
    const outcome: FillOutcome = event.kind === "filled" ? event.outcome : { kind: "failed" };
    if (outcome.kind === "stored") return this.settle(window, peer, answer?.slots ?? []);
    if (outcome.kind === "unlinked") {
      this.deny({ peer, start: window.start, end: window.end, isEmpty: false });
      this.beginAgain(now);
      return [];
    }
    window.attempt = undefined;
    this.rest(peer, now);
    return outcome.kind === "faulty" ? [{ kind: "blame", peer, rule: outcome.rule, severity: "major" }] : [];
  }

  private settle(window: Slots, peer: PeerId, slots: readonly number[]): BackfillAction<Batch>[] {
    const found = slots[slots.length - 1];
    const isProof = found > 0 && found <= this.history.finalizedSlot();
    const refuted = this.denials.filter(({ start, end }) => isProof && start <= found && found < end);
    const liars = new Set(refuted.map((denial) => denial.peer));
    this.rests.delete(peer);
    this.windows.shift();
    // One blame settles all that a peer has said so far: it may only lack the history.
    this.denials = this.denials.filter((each) => each.isEmpty && each.start < slots[0] && !liars.has(each.peer));
    this.deny({ peer, start: window.start, end: slots[0], isEmpty: true });
    const earliestSlot = this.history.earliestSlot();
    if (earliestSlot !== slots[0]) {
      // The blocks joined older ones that we hold.
      [this.windows, this.denials, this.cursor] = [[], [], earliestSlot];
    }
    return [...liars].map((liar) => ({ kind: "blame", peer: liar, rule: "backfill_misses_block", severity: "minor" }));
  }

  private deny(denial: Denial): void {
    if (denial.start < denial.end) this.denials = [...this.denials.slice(1 - MAX_DENIALS), denial];
  }

  /** One of those whose word we went by is wrong, so others get the next turn. */
  private beginAgain(now: number): void {
    const suspects = this.denials.filter(({ isDoubted }) => !isDoubted);
    for (const denial of suspects) denial.isDoubted = true;
    for (const peer of new Set(suspects.map((denial) => denial.peer))) this.rest(peer, now);
    this.windows = [];
    this.cursor = this.history.earliestSlot();
  }

  private rest(peer: PeerId, now: number): void {
    const failures = this.rests.get(peer)?.failures ?? 0;
    const until = now + Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** failures);
    this.rests.set(peer, { failures: failures + 1, until });
  }

  private fillNext(now: number): BackfillAction<Batch>[] {
    for (let window = this.windows.at(0); window?.attempt?.answer && !this.isFilling; window = this.windows.at(0)) {
      const { id, peer, answer } = window.attempt;
      if (answer.slots.length > 0) {
        this.isFilling = true;
        return [{ kind: "fill", id, batch: answer.batch }];
      }
      this.deny({ peer, start: window.start, end: window.end, isEmpty: true });
      this.windows.shift();
    }
    if (this.hasAskedForAll && !this.isDone) this.beginAgain(now);
    return [];
  }

  private download(now: number): BackfillAction<Batch>[] {
    if (this.isDone || this.history.isPaused()) return [];
    const peers = this.history.peers();
    for (const peer of this.rests.keys()) if (!peers.some((each) => each.peer === peer)) this.rests.delete(peer);
    this.openWindows(peers);
    const actions: BackfillAction<Batch>[] = [];
    for (const window of this.windows) {
      if (window.attempt !== undefined) continue;
      const { start, end } = window;
      const able = peers.filter((each) => each.earliestSlot <= start && each.headSlot >= end - 1);
      const peer = this.choice.among(able.filter((each) => this.isFree(each.peer, now)))?.peer;
      if (peer === undefined) continue;
      window.attempt = { id: this.nextId++, peer };
      actions.push({ kind: "download", id: window.attempt.id, peer, start, end });
    }
    return actions;
  }

  private openWindows(peers: readonly HistoryPeer[]): void {
    const floor = Math.max(this.history.targetSlot(), Math.min(...peers.map((each) => each.earliestSlot)));
    // Those at the old end that nobody is working on are cut anew, since retention and the peers' history move.
    for (let last = this.windows.at(-1); last !== undefined && !last.attempt; last = this.windows.at(-1)) {
      this.cursor = last.end;
      this.windows.pop();
    }
    while (this.windows.length < MAX_WINDOWS && this.cursor > floor) {
      const end = this.cursor;
      this.cursor = Math.max(floor, end - this.windowSlots);
      this.windows.push({ start: this.cursor, end });
    }
  }

  private isFree(peer: PeerId, now: number): boolean {
    const isAsked = this.windows.some(({ attempt }) => attempt?.peer === peer && attempt.answer === undefined);
    return !isAsked && (this.rests.get(peer)?.until ?? now) <= now;
  }
}
