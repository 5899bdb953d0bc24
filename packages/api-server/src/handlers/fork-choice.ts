import type { BeaconHandlers } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import { blockValidity } from "@cresset/fork-choice";
import { isOptimistic } from "../lookup.ts";

export function forkChoiceHandlers(chain: Chain) {
  const { forkChoice } = chain;
  return {
    getDebugChainHeadsV2: () => ({
      data: forkChoice.blocks
        .filter(({ children }) => children.length === 0)
        .map(({ root, slot }) => ({ root: fromHex(root), slot, executionOptimistic: isOptimistic(chain, root) })),
    }),

    getDebugForkChoice() {
      const { justified, finalized } = chain;
      const weights = forkChoice.weights();
      return {
        justifiedCheckpoint: { epoch: justified.epoch, root: fromHex(justified.root) },
        finalizedCheckpoint: { epoch: finalized.epoch, root: fromHex(finalized.root) },
        forkChoiceNodes: forkChoice.blocks.map((block, position) => ({
          slot: block.slot,
          blockRoot: fromHex(block.root),
          parentRoot: fromHex(block.parentRoot),
          justifiedEpoch: block.justified.epoch,
          finalizedEpoch: block.finalized.epoch,
          weight: weights[position],
          validity: blockValidity(block),
          executionBlockHash: fromHex(block.blockHash),
          extraData: { payload: block.payload, builds_on_full: block.buildsOnFull, timely: block.timely },
        })),
      };
    },
  } satisfies Partial<BeaconHandlers>;
}
