import { RecentMap } from "@cresset/spec";
import type { PeerId, RequestFailure } from "../thread-calls.ts";

/** Prysm, the strictest, serves 64 blocks in 30 seconds, and bans a peer that it has had to refuse five times. */
const MS_PER_CHUNK = 500;
const MAX_WAIT_MS = 64_000;
const PACED_FOR_MS = 3_600_000;
const MAX_PACED_PEERS = 1024;

/** Slows our requests for data to the peers that have refused one for its rate, so that they need not do so again. */
export class Pacing {
  /** `paidUntil` is when the peer has recovered from all that we have asked of it. */
  private readonly peers = new RecentMap<PeerId, { paidUntil: number; readonly endsAt: number }>(MAX_PACED_PEERS);

  onFailure(peer: PeerId, { failure, detail }: RequestFailure, now: number): void {
    // The specification has no code for this. Some clients use 139, and others only say so.
    if (failure !== "refused" || !/^code 139:|rate.?limit/i.test(detail)) return;
    const paidUntil = Math.max(now, this.peers.get(peer)?.paidUntil ?? 0);
    this.peers.set(peer, { paidUntil, endsAt: now + PACED_FOR_MS });
  }

  /** Gives the time at which to ask for this many chunks, or nothing if that is too far off. */
  reserve(peer: PeerId, chunks: number, now: number): number | undefined {
    const pace = this.peers.get(peer);
    if (pace === undefined || now >= pace.endsAt) return now;
    const at = Math.max(now, pace.paidUntil + chunks * MS_PER_CHUNK);
    if (at - now > MAX_WAIT_MS) return undefined;
    pace.paidUntil = at;
    return at;
  }
}
