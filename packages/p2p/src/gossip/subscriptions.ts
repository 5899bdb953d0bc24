// Which topics a node is on, as a function of the slot, its id, its columns and its validators' duties.
import { computeSubscribedSubnets, SYNC_COMMITTEE_SUBNET_COUNT, subnetOfColumn, traitsOf } from "@cresset/spec";
import type { ForkDigests } from "../fork-digests.ts";
import type { SubnetDuties } from "./subnet-duties.ts";
import type { Topic } from "./topics.ts";

/** Subnet numbers, each once. */
export interface Subnets {
  readonly attnets: readonly number[];
  readonly syncnets: readonly number[];
}

export interface Plan {
  readonly joined: readonly Topic[];
  /** The subnets whose votes one of our validators aggregates in this slot. */
  readonly aggregated: readonly number[];
  readonly advertised: Subnets;
  readonly needed: Subnets;
  /** The columns that peers must cover, which is none until Fulu is near. */
  readonly neededColumns: readonly number[];
}

/** A digest's topics are joined this long before it starts, and left this long after it ends. */
const OVERLAP_EPOCHS = 2;
/** An aggregator's subnet is joined this long before its slot, which gives a mesh time to form. */
const AGGREGATOR_LEAD_SLOTS = 2;

export class Subscriptions {
  private longLived: { epoch: number; subnets: number[] } | undefined;

  constructor(
    private readonly digests: ForkDigests,
    /** Those whose messages we can judge. */
    private readonly topics: readonly Topic[],
    private readonly duties: SubnetDuties,
    private readonly nodeId: Uint8Array,
    private readonly allSubnets: boolean,
  ) {}

  planAt(slot: number, isFarBehind: boolean, columns: readonly number[]): Plan {
    const { digests, duties, allSubnets } = this;
    const { spec } = digests;
    const epoch = spec.epochAt(slot);
    const longLived = this.longLivedAt(epoch);
    const attnets = allSubnets ? [...Array(spec.config.ATTESTATION_SUBNET_COUNT).keys()] : longLived;
    const hasSyncCommittees = traitsOf(spec.forkAtEpoch(epoch + OVERLAP_EPOCHS)).hasSyncCommittees;
    const syncnets =
      allSubnets && hasSyncCommittees ? [...Array(SYNC_COMMITTEE_SUBNET_COUNT).keys()] : duties.syncSubnetsAt(epoch);
    const upcoming = duties.attestersBetween(slot, slot + spec.preset.SLOTS_PER_EPOCH);
    const aggregating = upcoming.filter((duty) => duty.isAggregator && duty.slot <= slot + AGGREGATOR_LEAD_SLOTS);
    const columnSubnets = new Set(columns.map((column) => subnetOfColumn(spec, column)));

    const isJoined = ({ name, subnet, period, isUrgent }: Topic): boolean => {
      // A sidecar cannot be judged without its parent, or under Gloas its block.
      if (isFarBehind && (!isUrgent || subnet !== undefined)) return false;
      const end = digests.after(period.epoch)?.epoch ?? Number.POSITIVE_INFINITY;
      if (epoch >= end + OVERLAP_EPOCHS) return false;
      const epochsAhead = period.epoch - epoch;
      if (subnet === undefined || name === "blob_sidecar") return epochsAhead <= OVERLAP_EPOCHS;
      if (name === "data_column_sidecar") return epochsAhead <= OVERLAP_EPOCHS && columnSubnets.has(subnet);
      if (name === "sync_committee") return epochsAhead <= OVERLAP_EPOCHS && syncnets.includes(subnet);
      // The specification has the backbone of a fork's subnets stand a whole subscription period before it.
      if (longLived.includes(subnet) && epochsAhead <= spec.config.EPOCHS_PER_SUBNET_SUBSCRIPTION) return true;
      if (allSubnets) return epochsAhead <= OVERLAP_EPOCHS;
      return aggregating.some((duty) => duty.subnet === subnet && digests.atSlot(duty.slot) === period);
    };
    return {
      joined: this.topics.filter(isJoined),
      aggregated: aggregating.filter((duty) => duty.slot === slot).map((duty) => duty.subnet),
      advertised: { attnets, syncnets },
      needed: { attnets: [...new Set([...upcoming.map((duty) => duty.subnet), ...attnets])], syncnets },
      neededColumns: traitsOf(spec.forkAtEpoch(epoch + OVERLAP_EPOCHS)).hasColumns ? columns : [],
    };
  }

  private longLivedAt(epoch: number): number[] {
    if (this.longLived?.epoch !== epoch) {
      const subnets = new Set(computeSubscribedSubnets(this.digests.spec, this.nodeId, epoch));
      this.longLived = { epoch, subnets: [...subnets].sort((left, right) => left - right) };
    }
    return this.longLived.subnets;
  }
}
