import { NO_SUBNETS, type PeerInfo, type SubnetList } from "./peer-types.ts";

/** The lower bound of a gossip mesh. */
export const WANTED_PEERS_PER_SUBNET = 6;

const FIELDS = ["attnets", "syncnets"] as const;

export function subnetsOf({ metadata }: PeerInfo): SubnetList {
  if (metadata === undefined) return NO_SUBNETS;
  return { attnets: metadata.attnets.getTrueBitIndexes(), syncnets: metadata.syncnets?.getTrueBitIndexes() ?? [] };
}

export function sharesSubnet(a: SubnetList, b: SubnetList): boolean {
  return FIELDS.some((field) => a[field].some((subnet) => b[field].includes(subnet)));
}

/** How many peers are on each subnet. */
export class Coverage {
  private readonly counts = { attnets: new Map<number, number>(), syncnets: new Map<number, number>() };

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
    return { attnets: thin("attnets"), syncnets: thin("syncnets") };
  }

  /** The fewest peers on any of `subnets` that is also in `within`. Infinity if there is no such subnet. */
  thinnest(subnets: SubnetList, within: SubnetList = subnets): number {
    return Math.min(
      ...FIELDS.flatMap((field) =>
        subnets[field].filter((subnet) => within[field].includes(subnet)).map((subnet) => this.count(field, subnet)),
      ),
    );
  }
}
