import { RecentMap } from "@cresset/spec";
import { ownerOf, reachOf } from "../address-filter.ts";
import type { ObservedAddress } from "../calls.ts";
import type { Endpoint } from "../read-record.ts";

/** Node ids cost nothing, so a vote belongs to the voter's /24 or /48. */
export const VOTES_FOR_PUBLIC_ADDRESS = 5;
const MAX_VOTES = 32;
const VOTE_LIFE_MS = 600_000;

/** What others say our address is, in one family. */
export class AddressVotes {
  private readonly votes = new RecentMap<string, Endpoint & { time: number }>(MAX_VOTES);
  private winner: ObservedAddress | undefined;

  constructor(private readonly allowPrivate: boolean) {}

  /** Gives the address that a majority now agrees on, if that has changed. */
  add(voter: string, { host, port }: Endpoint, now: number): ObservedAddress | undefined {
    const reach = reachOf(host);
    // A private network may have no node but its boot node to tell us. A public node cannot know a private address.
    const isLocalWord = this.allowPrivate && reach !== "none" && reach === reachOf(voter);
    if (port === 0 || (reach !== "public" && !isLocalWord)) return undefined;
    this.votes.set(ownerOf(voter), { host, port, time: now });

    const fresh = [...this.votes.values()].filter(({ time }) => now - time < VOTE_LIFE_MS);
    const agreeing = fresh.filter((vote) => vote.host === host);
    const needed = reach === "public" ? VOTES_FOR_PUBLIC_ADDRESS : 1;
    if (agreeing.length < needed || agreeing.length * 2 <= fresh.length) return undefined;
    const isCommon = (each: number): boolean =>
      agreeing.filter((vote) => vote.port === each).length * 2 > agreeing.length;
    const commonPort = agreeing.map((vote) => vote.port).find(isCommon);
    if (this.winner?.host === host && this.winner.port === commonPort) return undefined;
    this.winner = { host, port: commonPort };
    return this.winner;
  }
}
