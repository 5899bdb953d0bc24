import type { BlockNode } from "@cresset/fork-choice";
import { narrow } from "@cresset/spec";
import type { Chain } from "../../chain.ts";
import type { Proposal } from "../proposal.ts";

const MAX_MISSED_IN_A_ROW = 3;
const MAX_MISSED_SHARE_OF_EPOCH = 1 / 4;
const MAX_EPOCHS_SINCE_FINALITY = 3;

/**
 * Why builders are not to be used now, if so: a chain that is missing payloads may be missing them through a builder's
 * fault. Under Gloas a block whose payload was not built on counts as missed.
 */
export function breakerReason({ spec, forkChoice }: Chain, { parent, state }: Proposal): string | undefined {
  const { SLOTS_PER_EPOCH } = spec.preset;
  const sinceFinality = state.epoch - narrow(state.finalizedCheckpoint.epoch);
  if (sinceFinality > MAX_EPOCHS_SINCE_FINALITY) return `nothing has been finalized for ${sinceFinality} epochs`;

  const first = Math.max(state.slot - SLOTS_PER_EPOCH, forkChoice.blocks[0].slot + 1);
  const filled: number[] = [];
  let isFull = parent.payloadStatus === "full";
  let block: BlockNode | undefined = forkChoice.get(parent.root);
  for (; block !== undefined && block.slot >= first; block = block.parent) {
    if (isFull) filled.push(block.slot);
    isFull = block.buildsOnFull;
  }
  const inARow = state.slot - (filled[0] ?? first - 1) - 1;
  if (inARow > MAX_MISSED_IN_A_ROW) return `the last ${inARow} slots have no payload`;
  const missed = state.slot - first - filled.length;
  return missed > SLOTS_PER_EPOCH * MAX_MISSED_SHARE_OF_EPOCH ? `${missed} recent slots have no payload` : undefined;
}
