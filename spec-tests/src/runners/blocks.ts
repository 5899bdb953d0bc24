// The runners that apply whole slots and blocks.
import assert from "node:assert/strict";
import { FORK_NAMES, type ForkName, narrow } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { applyBlock, InvalidTransition, processSlots, upgradeState } from "@cresset/state-transition";
import { expectTransition, verifySignatures } from "../expect-transition.ts";
import { type Handler, type Runner, runnerOf, type VectorCase } from "../vector-case.ts";

function forkBefore(fork: ForkName): ForkName {
  assert(fork !== "phase0", "no fork comes before phase0");
  return FORK_NAMES[FORK_NAMES.indexOf(fork) - 1];
}

async function applyBlocks(
  vector: VectorCase,
  pre: BeaconState,
  forkOf: (index: number) => ForkName,
): Promise<BeaconState> {
  let state = pre;
  for (let index = 0; index < Number(vector.meta.blocks_count); index++) {
    const block = vector.message(`blocks_${index}`, "SignedBeaconBlock", forkOf(index));
    // The node may advance a state before the block comes. `state_transition` takes only one that it must advance.
    if (block.message.slot === state.exactSlot) throw new InvalidTransition("slot_is_not_past");
    state = processSlots(state, narrow(block.message.slot));
    await verifySignatures(vector, state, applyBlock(state, block));
  }
  return state;
}

const blocks: Handler = (vector) =>
  expectTransition(vector, () => applyBlocks(vector, vector.state("pre"), () => vector.fork));

const slots: Handler = (vector) =>
  expectTransition(vector, () => {
    const state = vector.state("pre");
    return processSlots(state, state.slot + Number(vector.yaml<string>("slots")));
  });

export const sanity: Runner = runnerOf({ blocks, slots });
export const finality: Runner = runnerOf({ finality: blocks });
export const random: Runner = runnerOf({ random: blocks });

export const fork: Runner = runnerOf({
  fork: (vector) =>
    expectTransition(vector, () => upgradeState(vector.state("pre", forkBefore(vector.fork)), vector.fork)),
});

export const transition: Runner = runnerOf({
  core: (vector) => {
    const { fork_epoch: epoch, fork_block: lastOldBlock = "-1" } = vector.meta;
    assert(epoch !== undefined, "the case names no fork epoch");
    const before = forkBefore(vector.fork);
    const pre = vector.state("pre", before, vector.specWith({ [`${vector.fork.toUpperCase()}_FORK_EPOCH`]: epoch }));
    return expectTransition(vector, () =>
      applyBlocks(vector, pre, (index) => (index > Number(lastOldBlock) ? vector.fork : before)),
    );
  },
});
