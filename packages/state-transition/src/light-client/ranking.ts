import { narrow, type Spec, type Value } from "@cresset/spec";
import { isBlank } from "./branches.ts";

/** All that decides how good an update is, so that one can be ranked before it is made. */
export interface UpdateSummary {
  readonly syncAggregate: Value<"SyncAggregate">;
  readonly attestedSlot: number;
  readonly signatureSlot: number;
  readonly hasNextCommittee: boolean;
  /** Absent if it shows no finality. */
  readonly finalizedSlot?: number;
}

export function syncPeriodOfSlot(spec: Spec, slot: number | bigint): number {
  return spec.syncPeriodAt(spec.epochAt(Number(slot)));
}

export function signerCount({ syncCommitteeBits }: Value<"SyncAggregate">): number {
  return syncCommitteeBits.getTrueBitIndexes().length;
}

export function hasSupermajority(aggregate: Value<"SyncAggregate">): boolean {
  return signerCount(aggregate) * 3 >= aggregate.syncCommitteeBits.bitLen * 2;
}

export function summarizeUpdate(update: Value<"LightClientUpdate">): UpdateSummary {
  return {
    syncAggregate: update.syncAggregate,
    attestedSlot: narrow(update.attestedHeader.beacon.slot),
    signatureSlot: narrow(update.signatureSlot),
    hasNextCommittee: !isBlank(update.nextSyncCommitteeBranch),
    finalizedSlot: isBlank(update.finalityBranch) ? undefined : narrow(update.finalizedHeader.beacon.slot),
  };
}

/** The weightiest comes first, and more is better in each. */
function merits(spec: Spec, summary: UpdateSummary): number[] {
  const { syncAggregate, attestedSlot, signatureSlot, finalizedSlot } = summary;
  const isInPeriod = (slot: number): boolean => syncPeriodOfSlot(spec, slot) === syncPeriodOfSlot(spec, attestedSlot);
  const signers = signerCount(syncAggregate);
  return [
    hasSupermajority(syncAggregate) ? Number.POSITIVE_INFINITY : signers,
    Number(summary.hasNextCommittee && isInPeriod(signatureSlot)),
    Number(finalizedSlot !== undefined),
    Number(finalizedSlot !== undefined && isInPeriod(finalizedSlot)),
    signers,
    -attestedSlot,
    -signatureSlot,
  ];
}

export function isBetterUpdate(spec: Spec, candidate: UpdateSummary, held: UpdateSummary): boolean {
  const [left, right] = [merits(spec, candidate), merits(spec, held)];
  const first = left.findIndex((merit, position) => merit !== right[position]);
  return first >= 0 && left[first] > right[first];
}
