import type { BeaconState } from "@cresset/state";
import { blockRootAtSlot, latestBlockRoot } from "@cresset/state-transition";

/** The last block before `epoch` in the chain of `state`, or the genesis block if there is none. */
export function lastRootBefore(state: BeaconState, epoch: number): Uint8Array {
  const slot = Math.max(0, state.spec.startSlot(epoch) - 1);
  return slot < state.slot ? blockRootAtSlot(state, slot) : latestBlockRoot(state);
}
