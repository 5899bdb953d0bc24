// Whom to ask for which columns. It has no sockets and no clock.
import type { PeerId } from "@cresset/p2p";
import type { PeerChoice } from "./peer-choice.ts";

export interface Holder {
  readonly peer: PeerId;
  readonly headSlot: number;
  readonly earliestSlot: number;
  /** Its custody. Empty until its metadata has come. */
  readonly columns: readonly number[];
}

/** Narrows the holders of a column, unless that would leave none. */
export type Preference = (holder: Holder) => boolean;

/** A peer is given more only if nobody else has them, so that a supernode's download is spread over several. */
const COLUMNS_PER_PEER = 32;

export function preferred(holders: readonly Holder[], preferences: readonly Preference[]): readonly Holder[] {
  return preferences.reduce((left, prefers) => (left.some(prefers) ? left.filter(prefers) : left), holders);
}

/** Few requests, each to a peer that has all that it is asked for. A column that nobody holds is left out. */
export function planColumns(
  columns: readonly number[],
  holders: readonly Holder[],
  preferences: readonly Preference[],
  choice: PeerChoice,
): Map<PeerId, number[]> {
  const plan = new Map<PeerId, number[]>();
  const hasRoom: Preference = ({ peer }) => (plan.get(peer)?.length ?? 0) < COLUMNS_PER_PEER;
  for (const column of columns) {
    const able = preferred(
      holders.filter((holder) => holder.columns.includes(column)),
      [...preferences, hasRoom],
    );
    const chosen = able.find(({ peer }) => plan.has(peer)) ?? choice.among(able);
    if (chosen !== undefined) plan.set(chosen.peer, [...(plan.get(chosen.peer) ?? []), column]);
  }
  return plan;
}
