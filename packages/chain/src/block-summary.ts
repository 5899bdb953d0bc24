// What fork choice is told of a block, all read from the block and its post-state.
import { type Hex, toHex } from "@cresset/crypto";
import { type BlockSummary, type Checkpoint, type NewBlock, type VoteData, ZERO_HASH } from "@cresset/fork-choice";
import { narrow, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { unrealizedCheckpoints } from "@cresset/state-transition";

export function checkpointOf({ epoch, root }: Value<"Checkpoint">): Checkpoint {
  return { epoch: narrow(epoch), root: toHex(root) };
}

export function voteOf({ slot, index, beaconBlockRoot, target }: Value<"AttestationData">): VoteData {
  return { slot: narrow(slot), index: narrow(index), blockRoot: toHex(beaconBlockRoot), target: checkpointOf(target) };
}

function executionHashes(state: BeaconState): Pick<BlockSummary, "blockHash" | "parentBlockHash"> {
  if ("latestExecutionPayloadBid" in state) {
    const { blockHash, parentBlockHash } = state.latestExecutionPayloadBid;
    return { blockHash: toHex(blockHash), parentBlockHash: toHex(parentBlockHash) };
  }
  if (!("latestExecutionPayloadHeader" in state)) return { blockHash: ZERO_HASH, parentBlockHash: ZERO_HASH };
  const { blockHash, parentHash } = state.latestExecutionPayloadHeader;
  return { blockHash: toHex(blockHash), parentBlockHash: toHex(parentHash) };
}

function targetRootOf(root: Hex, slot: number, state: BeaconState): Hex {
  const { spec } = state;
  const start = spec.startSlot(spec.epochAt(slot));
  return start === slot ? root : toHex(state.blockRoots.get(start % spec.preset.SLOTS_PER_HISTORICAL_ROOT));
}

export function summarize(
  root: Hex,
  block: Omit<Value<"BeaconBlockHeader">, "bodyRoot">,
  state: BeaconState,
): Omit<NewBlock, "payload" | "arrival"> {
  const slot = narrow(block.slot);
  const unrealized = unrealizedCheckpoints(state);
  return {
    root,
    slot,
    parentRoot: toHex(block.parentRoot),
    stateRoot: toHex(block.stateRoot),
    targetRoot: targetRootOf(root, slot, state),
    proposerIndex: narrow(block.proposerIndex),
    ...executionHashes(state),
    justified: checkpointOf(state.currentJustifiedCheckpoint),
    finalized: checkpointOf(state.finalizedCheckpoint),
    unrealizedJustified: checkpointOf(unrealized.justified),
    unrealizedFinalized: checkpointOf(unrealized.finalized),
  };
}
