import { type BeaconState, isStateFrom } from "@cresset/state";
import { syncCommitteeIndices } from "@cresset/state-transition";

const known = new WeakMap<object, Uint32Array>();

/** By seat, the sync committee whose messages the block of `slot` takes. It is empty before Altair. */
export function syncMembersAt(state: BeaconState, slot: number): Uint32Array {
  if (!isStateFrom(state, "altair")) return new Uint32Array(0);
  const { spec } = state;
  const isNext = spec.syncPeriodAt(spec.epochAt(slot)) > spec.syncPeriodAt(state.epoch);
  const committee = isNext ? state.nextSyncCommittee : state.currentSyncCommittee;
  const members = known.get(committee) ?? syncCommitteeIndices(state, committee);
  known.set(committee, members);
  return members;
}
