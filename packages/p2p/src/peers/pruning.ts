import type { PeerId } from "../thread-calls.ts";
import { Coverage, WANTED_PEERS_PER_SUBNET } from "./coverage.ts";
import type { SubnetList } from "./peer-types.ts";

export interface Prunable {
  readonly peer: PeerId;
  readonly isOutbound: boolean;
  /** Static and trusted peers, and those too new to have told us their subnets. */
  readonly isProtected: boolean;
  readonly score: number;
  readonly subnets: SubnetList;
}

/** Below this, what a peer claims to serve no longer speaks for it. */
const POOR_SCORE = -3;
/** A duty may fall on any subnet, and a proposer publishes every column, so each one's last peers go late. */
const SPARE_PEERS_PER_SUBNET = 2;

/** Chooses up to `count` peers to leave, one at a time, so that each choice sees the coverage that is left. */
export function choosePeersToPrune(
  peers: readonly Prunable[],
  count: number,
  needed: SubnetList,
  minOutbound: number,
): PeerId[] {
  const coverage = new Coverage(peers.map(({ subnets }) => subnets));
  const left = new Set(peers.filter(({ isProtected }) => !isProtected));
  let outbound = peers.filter(({ isOutbound }) => isOutbound).length;
  // Compared field by field; the lowest goes first.
  const worthOf = ({ score, subnets }: Prunable): number[] => [
    Number(score > POOR_SCORE),
    -Math.min(coverage.thinnest(subnets, needed), WANTED_PEERS_PER_SUBNET + 1),
    -Math.min(coverage.thinnest(subnets), SPARE_PEERS_PER_SUBNET + 1),
    Number(subnets.attnets.length + subnets.syncnets.length > 0),
    score,
  ];
  const chosen: PeerId[] = [];
  while (chosen.length < count) {
    const least = [...left]
      .filter(({ isOutbound }) => !isOutbound || outbound > minOutbound)
      .map((peer) => ({ peer, worth: worthOf(peer) }))
      .sort((a, b) => a.worth.map((value, index) => value - b.worth[index]).find((gap) => gap !== 0) ?? 0)
      .at(0)?.peer;
    if (least === undefined) break;
    chosen.push(least.peer);
    left.delete(least);
    coverage.change(least.subnets, -1);
    if (least.isOutbound) outbound--;
  }
  return chosen;
}
