import { addressGroup } from "./addresses.ts";
import { Coverage, subnetsOf, WANTED_PEERS_PER_SUBNET } from "./coverage.ts";
import { MAX_PEERS_PER_ADDRESS, type PeerLimits } from "./peer-limits.ts";
import type { DialCandidate, PeerInfo, SubnetList } from "./peer-types.ts";

const MAX_DIALS = 16;

export interface DialSituation {
  readonly limits: PeerLimits;
  readonly connected: readonly PeerInfo[];
  readonly dialling: readonly DialCandidate[];
  readonly needed: SubnetList;
  readonly bannedGroups: readonly string[];
}

/** Chooses whom to dial: first for the subnets and columns that have no peer, then for those with few, then up to the target. */
export function chooseDials(due: readonly DialCandidate[], situation: DialSituation): DialCandidate[] {
  const { limits, connected, dialling, needed, bannedGroups } = situation;
  const groupsOf = ({ addresses }: DialCandidate): (string | undefined)[] => [...new Set(addresses.map(addressGroup))];
  const groups = [...connected.map(({ address }) => addressGroup(address)), ...dialling.flatMap(groupsOf)];
  const isClosed = (group: string | undefined): boolean =>
    group !== undefined &&
    (bannedGroups.includes(group) || groups.filter((each) => each === group).length >= MAX_PEERS_PER_ADDRESS);
  const coverage = new Coverage([...connected.map(subnetsOf), ...dialling.map(({ subnets }) => subnets)]);
  const chosen = new Set<DialCandidate>();

  const fill = (most: number, isWanted: (candidate: DialCandidate) => boolean): void => {
    for (const candidate of due) {
      const dials = dialling.length + chosen.size;
      if (dials >= MAX_DIALS || connected.length + dials >= most) return;
      if (chosen.has(candidate) || !isWanted(candidate) || groupsOf(candidate).some(isClosed)) continue;
      chosen.add(candidate);
      groups.push(...groupsOf(candidate));
      coverage.change(candidate.subnets, 1);
    }
  };
  for (const wanted of [1, WANTED_PEERS_PER_SUBNET]) {
    const thin = coverage.below(wanted, needed);
    fill(limits.forSubnets, ({ subnets }) => coverage.thinnest(thin, subnets) < wanted);
  }
  fill(limits.target, () => true);
  return [...chosen];
}
