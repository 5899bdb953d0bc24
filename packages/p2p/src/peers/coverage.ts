import { NO_SUBNETS, type PeerInfo, type SubnetList } from "./peer-types.ts";

/** The lower bound of a gossip mesh. */
export const WANTED_PEERS_PER_SUBNET = 6;

const FIELDS = ["attnets", "syncnets", "columns"] as const;

export function subnetsOf({ metadata, columns = [] }: PeerInfo): SubnetList {
  if (metadata === undefined) return NO_SUBNETS;
  const syncnets = metadata.syncnets?.getTrueBitIndexes() ?? [];
  return { attnets: metadata.attnets.getTrueBitIndexes(), syncnets, columns };
}

/** How many peers are on each subnet, and keep each column. */
export class Coverage {
  private readonly counts = {
    attnets: new Map<number, number>(),
    syncnets: new Map<number, number>(),
    columns: new Map<number, number>(),
  };

  constructor(peers: readonly SubnetList[]) {
    for (const subnets of peers) this.change(subnets, 1);
  }

  change(subnets: SubnetList, by: 1 | -1): void {
    for (const field of FIELDS) {
      for (const subnet of subnets[field]) this.counts[field].set(subnet, this.count(field, subnet) + by);
    }
  }

  count(field: keyof SubnetList, subnet: number): number {
    return this.counts[field].get(subnet) ?? 0;
  }

  /** Those of `subnets` that have fewer than `wanted` peers. */
  below(wanted: number, subnets: SubnetList): SubnetList {
    const thin = (field: keyof SubnetList): number[] =>
      subnets[field].filter((subnet) => this.count(field, subnet) < wanted);
    return { attnets: thin("attnets"), syncnets: thin("syncnets"), columns: thin("columns") };
  }

  /** The fewest peers on any of `subnets` that is also in `within`. Infinity if there is no such subnet. */
  thinnest(subnets: SubnetList, within: SubnetList = subnets): number {
    let fewest = Number.POSITIVE_INFINITY;
    for (const field of FIELDS) {
      if (subnets[field].length === 0) continue;
      const counted = new Set(within[field]);
      for (const subnet of subnets[field]) {
        if (counted.has(subnet)) fewest = Math.min(fewest, this.count(field, subnet));
      }
    }
    return fewest;
  }
}
