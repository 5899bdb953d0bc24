// When to fetch the columns or blobs that a block or payload waits for. It has no sockets and no clock.
// One fetch asks many peers, so these are paced by time, where other lookups are paced by peer.
import type { Hex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import { LIFETIME_MS, MAX_LOOKUPS, MAX_LOOKUPS_PER_PEER } from "./lookups.ts";

export type DataEvent =
  | { readonly kind: "tick" }
  /** A peer has come, or has told us of its custody. */
  | { readonly kind: "holder" }
  | { readonly kind: "want"; readonly root: Hex; readonly peer?: PeerId }
  | { readonly kind: "finished"; readonly root: Hex; readonly isSettled: boolean };

export interface DataAction {
  readonly kind: "fetchData";
  readonly root: Hex;
  /** The one that told us of the block. */
  readonly peer: PeerId | undefined;
}

const MAX_FETCHES = 4;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 8000;

interface DataLookup {
  readonly namedBy: PeerId | undefined;
  readonly expiresAt: number;
  misses: number;
  dueAt: number;
  isFetching: boolean;
}

export class DataLookups {
  private readonly lookups = new Map<Hex, DataLookup>();

  get size(): number {
    return this.lookups.size;
  }

  handle(event: DataEvent, now: number): DataAction[] {
    if (event.kind === "want") this.add(event.root, event.peer, now);
    if (event.kind === "finished" && event.isSettled) this.lookups.delete(event.root);
    const missed = event.kind === "finished" ? this.lookups.get(event.root) : undefined;
    if (missed !== undefined) missed.isFetching = false;
    if (event.kind === "holder") {
      for (const lookup of this.lookups.values()) lookup.dueAt = Math.min(lookup.dueAt, now);
    }
    return this.dispatch(now);
  }

  private add(root: Hex, namedBy: PeerId | undefined, now: number): void {
    if (this.lookups.has(root) || this.lookups.size >= MAX_LOOKUPS) return;
    const named = [...this.lookups.values()].filter((lookup) => lookup.namedBy === namedBy);
    if (named.length >= MAX_LOOKUPS_PER_PEER) return;
    this.lookups.set(root, { namedBy, expiresAt: now + LIFETIME_MS, misses: 0, dueAt: now, isFetching: false });
  }

  private dispatch(now: number): DataAction[] {
    for (const [root, { isFetching, expiresAt }] of this.lookups) {
      if (!isFetching && now >= expiresAt) this.lookups.delete(root);
    }
    const idle = [...this.lookups].filter(([, { isFetching }]) => !isFetching);
    return (
      idle
        .filter(([, { dueAt }]) => dueAt <= now)
        // Data that is being withheld must not crowd out that of a new block.
        .sort(([, left], [, right]) => left.misses - right.misses)
        .slice(0, MAX_FETCHES - (this.lookups.size - idle.length))
        .map(([root, lookup]) => {
          lookup.isFetching = true;
          lookup.dueAt = now + Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** lookup.misses++);
          return { kind: "fetchData", root, peer: lookup.namedBy };
        })
    );
  }
}
