import { RecentMap } from "@cresset/spec";
import type { PeerId } from "../thread-calls.ts";

export interface Ban {
  readonly peer: PeerId;
  readonly until: number;
  /** How many bans in a row this one makes. */
  readonly count: number;
  /** See `addressGroup`. */
  readonly group?: string;
}

/** Short, since a first offence may be a fault of ours. */
const FIRST_BAN_MS = 5 * 60_000;
const BAN_GROWTH = 4;
const LONGEST_BAN_MS = 24 * 3_600_000;
const FORGOTTEN_AFTER_MS = 24 * 3_600_000;
/** A new identity costs nothing, so an address that this many banned peers came from is refused too. */
const BANS_THAT_CLOSE_AN_ADDRESS = 5;
export const MAX_BANS = 2048;

export class Bans {
  private readonly bans = new RecentMap<PeerId, Ban>(MAX_BANS);

  constructor(stored: readonly Ban[], now: number) {
    // A ban made while the clock was wrong must still end.
    for (const ban of stored) {
      this.bans.set(ban.peer, { ...ban, until: Math.min(ban.until, now + LONGEST_BAN_MS) });
    }
  }

  /** Gives the time at which the ban ends. */
  add(peer: PeerId, group: string | undefined, now: number): number {
    const earlier = this.bans.get(peer);
    const count = earlier !== undefined && now < earlier.until + FORGOTTEN_AFTER_MS ? earlier.count + 1 : 1;
    const until = now + Math.min(LONGEST_BAN_MS, FIRST_BAN_MS * BAN_GROWTH ** (count - 1));
    this.bans.set(peer, { peer, until, count, group });
    return until;
  }

  has(peer: PeerId, now: number): boolean {
    return now < (this.bans.get(peer)?.until ?? 0);
  }

  inForce(now: number): { peers: PeerId[]; groups: string[] } {
    const bans = [...this.bans.values()].filter(({ until }) => now < until);
    const counts = new Map<string, number>();
    for (const { group } of bans) if (group !== undefined) counts.set(group, (counts.get(group) ?? 0) + 1);
    const groups = [...counts].filter(([, count]) => count >= BANS_THAT_CLOSE_AN_ADDRESS).map(([group]) => group);
    return { peers: bans.map(({ peer }) => peer), groups };
  }

  /** Includes bans that have ended, while they still make the next one longer. */
  toStore(now: number): Ban[] {
    return [...this.bans.values()].filter(({ until }) => now < until + FORGOTTEN_AFTER_MS);
  }
}
