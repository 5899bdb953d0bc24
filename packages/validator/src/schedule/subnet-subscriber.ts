// Tells the node of coming duties, so that it finds peers on their subnets and joins those on which we aggregate.
import { randomInt } from "node:crypto";
import { type AttesterDuty, type CommitteeSubscription, LIMITS } from "@cresset/api";
import { SYNC_COMMITTEE_SUBNET_COUNT } from "@cresset/spec";
import { batchesOf, groupBy } from "../batches.ts";
import type { SlotContext } from "../duties/slot-context.ts";
import type { Roster } from "./roster.ts";

/** The duties of this many slots are told again in each slot, since a node that restarts forgets them. */
const REMINDER_SLOTS = 3;

interface Told {
  /** Changes when a re-org or a new validator changes the slot's duties. */
  readonly key: string;
  readonly subscriptions: readonly CommitteeSubscription[];
}

async function subscriptionsOf(
  context: SlotContext,
  ofEpoch: readonly AttesterDuty[],
  ofSlot: readonly AttesterDuty[],
): Promise<CommitteeSubscription[]> {
  // A refusal to sign is reported when the duty itself comes.
  const { aggregators } = await context.selections.ofCommittees(context, ofEpoch);
  const chosen = new Set(aggregators.map(({ member }) => member.validatorIndex));
  return ofSlot.map((duty) => ({ ...duty, isAggregator: chosen.has(duty.validatorIndex) }));
}

export class SubnetSubscriber {
  private readonly toldBySlot = new Map<number, Told>();
  private toldSync: { epoch: number; roster: Roster } | undefined;
  private nodesRevision = 0;
  /** The specification spreads the members of the next sync committee over this many epochs before it. */
  private readonly syncLeadEpochs = randomInt(SYNC_COMMITTEE_SUBNET_COUNT) + 1;

  constructor(private readonly contextOf: (slot: number, signal: AbortSignal) => SlotContext) {}

  /** Covers an epoch's worth of slots from `first` on. What fails is tried again by the next call. */
  async subscribeFrom(first: number, roster: Roster, signal: AbortSignal): Promise<void> {
    const { revision } = this.contextOf(first, signal).nodes;
    if (revision !== this.nodesRevision) {
      this.toldBySlot.clear();
      this.toldSync = undefined;
      this.nodesRevision = revision;
    }
    const results = await Promise.allSettled([
      this.subscribeAttesters(first, roster, signal),
      this.subscribeSyncMembers(first, roster, signal),
    ]);
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  private async subscribeAttesters(first: number, roster: Roster, signal: AbortSignal): Promise<void> {
    const { nodes, spec, epoch } = this.contextOf(first, signal);
    const last = first + spec.preset.SLOTS_PER_EPOCH - 1;
    for (const slot of this.toldBySlot.keys()) if (slot < first) this.toldBySlot.delete(slot);

    for (let each = epoch; each <= spec.epochAt(last); each++) {
      const ofEpoch = await roster.attester.get(each, signal);
      const duties = ofEpoch.filter(({ slot }) => slot >= first && slot <= last);
      // A request for each slot, soonest first, so that none waits for the signing of later ones.
      for (const [slot, ofSlot] of [...groupBy(duties, (duty) => [duty.slot])].sort(
        ([left], [right]) => left - right,
      )) {
        const key = ofSlot.map((duty) => [duty.validatorIndex, duty.committeeIndex, duty.committeesAtSlot]).join();
        const told = this.toldBySlot.get(slot);
        if (told?.key === key && slot >= first + REMINDER_SLOTS) continue;
        const subscriptions =
          told?.key === key ? told.subscriptions : await subscriptionsOf(this.contextOf(slot, signal), ofEpoch, ofSlot);
        for (const body of batchesOf(subscriptions, LIMITS.validatorIds)) {
          await nodes.publish("subscriptions", (api) => api.prepareBeaconCommitteeSubnet({ body }, signal), signal);
        }
        this.toldBySlot.set(slot, { key, subscriptions });
      }
    }
  }

  private async subscribeSyncMembers(first: number, roster: Roster, signal: AbortSignal): Promise<void> {
    const { nodes, spec, epoch } = this.contextOf(first, signal);
    // The first committee is drawn at the fork, so nothing is known of it in the slot before.
    if (!spec.traitsAt(Math.max(0, first - 1)).hasSyncCommittees) return;
    if (this.toldSync?.epoch === epoch && this.toldSync.roster === roster) return;
    const periodEpochs = spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD;
    const endOf = (member: number): number => (spec.syncPeriodAt(member) + 1) * periodEpochs;
    // The current epoch is asked for last, so that its duties stay in the cache.
    const epochs = endOf(epoch) - epoch <= this.syncLeadEpochs ? [endOf(epoch), epoch] : [epoch];
    for (const each of epochs) {
      const body = (await roster.sync.get(each, signal)).map((duty) => ({
        validatorIndex: duty.validatorIndex,
        syncCommitteeIndices: duty.validatorSyncCommitteeIndices,
        untilEpoch: endOf(each),
      }));
      if (body.length === 0) continue;
      await nodes.publish("subscriptions", (api) => api.prepareSyncCommitteeSubnets({ body }, signal), signal);
    }
    this.toldSync = { epoch, roster };
  }
}
