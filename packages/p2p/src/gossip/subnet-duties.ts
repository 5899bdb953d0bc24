import { type CacheCounter, type Spec, SYNC_COMMITTEE_SUBNET_COUNT } from "@cresset/spec";

export interface AttesterSubnetDuty {
  readonly slot: number;
  readonly subnet: number;
  readonly isAggregator: boolean;
}

export interface SyncSubnetDuty {
  readonly subnet: number;
  /** The first epoch without the duty. */
  readonly untilEpoch: number;
}

/**
 * The subnets that attached validators work on. It holds one entry for each slot and subnet of three epochs, and one
 * for each sync subnet, however many validators there are. A duty that asks for nothing new is a hit, and one that is
 * past, or too far ahead to be known, is passed over.
 */
export class SubnetDuties {
  /** By slot and subnet: whether any of them aggregates. */
  private readonly attesters = new Map<number, Map<number, boolean>>();
  private readonly syncUntil: number[] = Array(SYNC_COMMITTEE_SUBNET_COUNT).fill(0);

  constructor(
    private readonly spec: Spec,
    private readonly lookups: CacheCounter,
  ) {}

  addAttester({ slot, subnet, isAggregator }: AttesterSubnetDuty, currentSlot: number): void {
    const { spec } = this;
    // Duties are known for the next epoch. One more allows for a client whose clock is ahead.
    const isInReach = slot >= currentSlot && spec.epochAt(slot) <= spec.epochAt(currentSlot) + 2;
    if (!isInReach || subnet >= spec.config.ATTESTATION_SUBNET_COUNT) return;
    const subnets = this.attesters.get(slot) ?? new Map<number, boolean>();
    const known = subnets.get(subnet);
    this.lookups.count(known === true || known === isAggregator);
    this.attesters.set(slot, subnets.set(subnet, known || isAggregator));
  }

  addSync({ subnet, untilEpoch }: SyncSubnetDuty, currentSlot: number): void {
    const { spec } = this;
    const epoch = spec.epochAt(currentSlot);
    if (untilEpoch <= epoch || subnet >= SYNC_COMMITTEE_SUBNET_COUNT) return;
    // No committee is known beyond the next.
    const until = Math.min(untilEpoch, (spec.syncPeriodAt(epoch) + 2) * spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD);
    this.lookups.count(until <= this.syncUntil[subnet]);
    this.syncUntil[subnet] = Math.max(until, this.syncUntil[subnet]);
  }

  /** Those of these slots, both included, soonest first. */
  attestersBetween(first: number, last: number): AttesterSubnetDuty[] {
    const duties: AttesterSubnetDuty[] = [];
    for (let slot = first; slot <= last; slot++) {
      for (const [subnet, isAggregator] of this.attesters.get(slot) ?? []) duties.push({ slot, subnet, isAggregator });
    }
    return duties;
  }

  syncSubnetsAt(epoch: number): number[] {
    return [...this.syncUntil.keys()].filter((subnet) => epoch < this.syncUntil[subnet]);
  }

  dropBefore(first: number): void {
    for (const slot of this.attesters.keys()) {
      if (slot < first) this.attesters.delete(slot);
    }
  }
}
