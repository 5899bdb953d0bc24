import { type Hex, toHex } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import type { BeaconState } from "@cresset/state";
import { shufflingDecisionSlot } from "@cresset/state-transition";

/**
 * The block that decides the duties of a recent or coming `epoch` in the chain of `block`. It is read from that
 * block's `state`, since it may be older than fork choice.
 */
export function dependentRootOf(block: BlockNode, state: BeaconState, epoch: number): Hex {
  const slot = Math.max(0, shufflingDecisionSlot(state.spec.preset, epoch));
  return block.slot <= slot ? block.root : toHex(state.blockRoots.get(slot % state.blockRoots.length));
}
