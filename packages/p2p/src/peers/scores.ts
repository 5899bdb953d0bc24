// Four scorers, whose sum is a peer's score. A stranger has 0, and credit is too small to pay for two major faults.
import { RecentMap } from "@cresset/spec";
import type { PeerId } from "../thread-calls.ts";
import type { Severity } from "./peer-types.ts";

export interface ScoreParts {
  /** From -20 to 0: invalid, malformed and missing answers and requests. */
  readonly badResponses: number;
  /** From 0 to 1: blocks that were new to us and valid. */
  readonly usefulBlocks: number;
  /** Up to 0.5 for a head near the best one; negative for coming back with a status that we refused. */
  readonly status: number;
  /** From -12 to 0, once the gossip router has stopped gossiping with the peer. */
  readonly gossip: number;
}

export const BAN_SCORE = -10;

const FAULT_POINTS: Record<Severity, number> = { minor: 1, major: 6, fatal: 20 };
const REFUSED_STATUS_POINTS = 3;
const MAX_POINTS = 20;
const FAULT_HALF_LIFE_MS = 120_000;
const BLOCKS_FOR_FULL_CREDIT = 64;
const BLOCKS_HALF_LIFE_MS = 600_000;
const MAX_STATUS_CREDIT = 0.5;
const LAG_WITHOUT_CREDIT_SLOTS = 64;
/** A quiet mesh gives honest peers a little below zero, so the router's score counts only between these two. */
const GOSSIP_COUNTS_FROM = -4000;
const GOSSIP_COUNTS_TO = -16_000;
const MAX_GOSSIP_POINTS = 12;
const MAX_SCORED_PEERS = 4096;

interface Tally {
  readonly at: number;
  readonly faults: number;
  readonly refusals: number;
  readonly blocks: number;
}

/** What is known of a peer only while it is connected. */
export interface LiveStanding {
  /** Slots behind the best head among peers. Absent before the handshake. */
  readonly lag?: number;
  readonly gossipScore?: number;
}

const clamp = (fraction: number): number => Math.max(0, Math.min(1, fraction));

export function totalOf({ badResponses, usefulBlocks, status, gossip }: ScoreParts): number {
  return badResponses + usefulBlocks + status + gossip;
}

/** Tallies outlast a connection, so that reconnecting wipes nothing. */
export class Scores {
  private readonly tallies = new RecentMap<PeerId, Tally>(MAX_SCORED_PEERS);

  addFault(peer: PeerId, severity: Severity, now: number): void {
    this.add(peer, "faults", FAULT_POINTS[severity], MAX_POINTS, now);
  }

  addRefusedStatus(peer: PeerId, now: number): void {
    this.add(peer, "refusals", REFUSED_STATUS_POINTS, MAX_POINTS, now);
  }

  addUsefulBlocks(peer: PeerId, count: number, now: number): void {
    this.add(peer, "blocks", count, BLOCKS_FOR_FULL_CREDIT, now);
  }

  partsOf(peer: PeerId, { lag = Number.POSITIVE_INFINITY, gossipScore = 0 }: LiveStanding, now: number): ScoreParts {
    const { faults, refusals, blocks } = this.tallyAt(peer, now);
    const gossipShare = clamp((gossipScore - GOSSIP_COUNTS_FROM) / (GOSSIP_COUNTS_TO - GOSSIP_COUNTS_FROM));
    return {
      badResponses: 0 - faults,
      usefulBlocks: blocks / BLOCKS_FOR_FULL_CREDIT,
      status: MAX_STATUS_CREDIT * clamp(1 - lag / LAG_WITHOUT_CREDIT_SLOTS) - refusals,
      gossip: 0 - MAX_GOSSIP_POINTS * gossipShare,
    };
  }

  private add(peer: PeerId, field: Exclude<keyof Tally, "at">, amount: number, most: number, now: number): void {
    const tally = this.tallyAt(peer, now);
    this.tallies.set(peer, { ...tally, [field]: Math.min(most, tally[field] + amount) });
  }

  private tallyAt(peer: PeerId, now: number): Tally {
    const { at, faults, refusals, blocks } = this.tallies.get(peer) ?? { at: now, faults: 0, refusals: 0, blocks: 0 };
    const left = (halfLife: number): number => 0.5 ** (Math.max(0, now - at) / halfLife);
    return {
      at: now,
      faults: faults * left(FAULT_HALF_LIFE_MS),
      refusals: refusals * left(FAULT_HALF_LIFE_MS),
      blocks: blocks * left(BLOCKS_HALF_LIFE_MS),
    };
  }
}
