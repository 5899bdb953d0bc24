// Fetching single blocks and Gloas payloads by root. It has no sockets and no clock: events in, actions out.
// Whatever waits for them is held by the chain, which takes it up again when they arrive.
import type { Hex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";

export interface Wanted {
  readonly kind: "block" | "payload";
  /** A block's root, for its payload too. */
  readonly root: Hex;
}

export type LookupOutcome =
  /** Imported, or judged in a way that asking again would not change. */
  | { readonly kind: "settled" }
  /** Not to be had from that peer. */
  | { readonly kind: "missed" }
  | { readonly kind: "needs"; readonly wanted: Wanted };

export type LookupEvent =
  | { readonly kind: "tick" }
  | { readonly kind: "peer" | "gone"; readonly peer: PeerId }
  /** `peer` is the one that told us of it, and so the first to ask. */
  | { readonly kind: "want"; readonly wanted: Wanted; readonly peer?: PeerId }
  | { readonly kind: "finished"; readonly wanted: Wanted; readonly peer: PeerId; readonly outcome: LookupOutcome };

export type LookupAction =
  | { readonly kind: "fetch"; readonly wanted: Wanted; readonly peer: PeerId }
  /** The gap is too deep for lookups. The peer's status will start a range sync. */
  | { readonly kind: "askStatus"; readonly peer: PeerId };

export const MAX_LOOKUPS = 128;
/** So that one peer which names made-up roots cannot crowd out the rest. */
export const MAX_LOOKUPS_PER_PEER = 16;
export const MAX_DEPTH = 16;
/** Of one peer. Others are asked for as long as the lookup lasts, those that connect later too. */
export const MAX_ATTEMPTS = 3;
const MAX_MISSES = 12;
const MAX_FETCHES_PER_PEER = 2;
/** A peer that lacked something is given time to get it. */
const RETRY_MS = 1000;
export const LIFETIME_MS = 120_000;

interface Lookup {
  readonly wanted: Wanted;
  readonly namedBy: PeerId | undefined;
  readonly depth: number;
  readonly expiresAt: number;
  readonly misses: { peer: PeerId; at: number }[];
  asking?: PeerId;
}

const keyOf = ({ kind, root }: Wanted): string => kind + root;

export class Lookups {
  private readonly lookups = new Map<string, Lookup>();
  /** Each peer's misses in a row, so that one which stalls or has nothing is asked last. */
  private readonly peers = new Map<PeerId, number>();

  constructor(private readonly isHeld: (wanted: Wanted) => boolean) {}

  get size(): number {
    return this.lookups.size;
  }

  handle(event: LookupEvent, now: number): LookupAction[] {
    return [...this.apply(event, now), ...this.dispatch(now)];
  }

  private apply(event: LookupEvent, now: number): LookupAction[] {
    switch (event.kind) {
      case "tick":
        return [];
      case "peer":
        this.peers.set(event.peer, this.peers.get(event.peer) ?? 0);
        return [];
      case "gone":
        this.peers.delete(event.peer);
        return [];
      case "want":
        this.add(event.wanted, event.peer, 0, now);
        return [];
      case "finished":
        return this.finish(event.wanted, event.peer, event.outcome, now);
    }
  }

  private add(wanted: Wanted, namedBy: PeerId | undefined, depth: number, now: number): void {
    const existing = this.lookups.get(keyOf(wanted));
    if (existing !== undefined) {
      // The peer has shown anew that it should have this, so it is worth one more try.
      const miss = existing.misses.findIndex(({ peer }) => peer === namedBy);
      if (miss >= 0) existing.misses.splice(miss, 1);
      return;
    }
    if (this.lookups.size >= MAX_LOOKUPS) return;
    if (this.count((lookup) => lookup.namedBy === namedBy) >= MAX_LOOKUPS_PER_PEER) return;
    this.lookups.set(keyOf(wanted), { wanted, namedBy, depth, expiresAt: now + LIFETIME_MS, misses: [] });
  }

  private finish(wanted: Wanted, peer: PeerId, outcome: LookupOutcome, now: number): LookupAction[] {
    const lookup = this.lookups.get(keyOf(wanted));
    if (lookup?.asking !== peer) return [];
    lookup.asking = undefined;
    const missesInARow = this.peers.get(peer);
    if (missesInARow !== undefined) this.peers.set(peer, outcome.kind === "missed" ? missesInARow + 1 : 0);
    if (outcome.kind === "missed" && lookup.misses.push({ peer, at: now }) < MAX_MISSES) return [];
    this.lookups.delete(keyOf(wanted));
    if (outcome.kind !== "needs") return [];
    if (lookup.depth + 1 >= MAX_DEPTH) return [{ kind: "askStatus", peer }];
    this.add(outcome.wanted, peer, lookup.depth + 1, now);
    return [];
  }

  private dispatch(now: number): LookupAction[] {
    const actions: LookupAction[] = [];
    for (const [key, lookup] of this.lookups) {
      if (lookup.asking !== undefined) continue;
      if (now >= lookup.expiresAt || this.isHeld(lookup.wanted)) {
        this.lookups.delete(key);
        continue;
      }
      lookup.asking = this.choosePeer(lookup, now);
      if (lookup.asking !== undefined) actions.push({ kind: "fetch", wanted: lookup.wanted, peer: lookup.asking });
    }
    return actions;
  }

  private choosePeer({ misses, namedBy }: Lookup, now: number): PeerId | undefined {
    // The peer that named it is likeliest to have it. If that one has just failed us, another goes before it.
    const favourite = misses.length > 0 || this.peers.get(namedBy ?? "") === 0 ? namedBy : undefined;
    const candidates = [...this.peers]
      .map(([peer, missesInARow]) => ({ peer, missesInARow, own: misses.filter((miss) => miss.peer === peer) }))
      .filter(({ own }) => own.length < MAX_ATTEMPTS && own.every(({ at }) => now - at >= RETRY_MS))
      .sort(
        (left, right) =>
          left.own.length - right.own.length ||
          Number(right.peer === favourite) - Number(left.peer === favourite) ||
          left.missesInARow - right.missesInARow,
      );
    // Waiting for a busy peer beats asking one with a worse record.
    return candidates
      .filter(({ missesInARow }) => missesInARow <= candidates[0].missesInARow)
      .find(({ peer }) => this.count((lookup) => lookup.asking === peer) < MAX_FETCHES_PER_PEER)?.peer;
  }

  private count(matches: (lookup: Lookup) => boolean): number {
    let count = 0;
    for (const lookup of this.lookups.values()) if (matches(lookup)) count++;
    return count;
  }
}
