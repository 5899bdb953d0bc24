import { commonAncestor, sameCheckpoint, validityOf } from "@cresset/fork-choice";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { stakesOf } from "../states/stakes.ts";

/** Fork choice weighs votes by the justified state, and must be told when that has moved. */
export async function refreshStakes({ forkChoice, states }: ChainContext): Promise<void> {
  const { justified, stakes } = forkChoice;
  if (stakes !== undefined && sameCheckpoint(stakes.checkpoint, justified)) return;
  forkChoice.setStakes(stakesOf(justified, await states.ofCheckpoint(justified, "unlimited")));
}

export async function computeHead(context: ChainContext): Promise<ChainHead> {
  const { forkChoice, states } = context;
  const checkpoints = [forkChoice.justified, forkChoice.finalized].map((each) => states.idOfCheckpoint(each));
  await refreshStakes(context);
  const { root, payloadStatus, viable } = forkChoice.findHead();
  const node = forkChoice.require(root);
  states.pin([{ root, slot: states.firstSlotOf(node) }, ...checkpoints]);
  const state = await states.ofBlock(node, "unlimited");
  const lostEveryBranch = !viable && forkChoice.blocks.some(({ payload }) => payload === "invalid");
  const optimistic = validityOf(node, payloadStatus) !== "valid" || lostEveryBranch;
  return { root, payloadStatus, slot: node.slot, node, state, optimistic };
}

/** Must come before pruning, while both heads are still in the tree. */
export function announceHead({ events, metrics, log }: ChainContext, previous: ChainHead, head: ChainHead): void {
  if (head.root !== previous.root) {
    const fork = commonAncestor(previous.node, head.node);
    if (fork !== previous.node) {
      const depth = previous.slot - fork.slot;
      metrics.reorgs.inc();
      log.info({ depth, from: previous.root, to: head.root, slot: head.slot }, "The chain was reorganized");
      events.emit("reorg", { head, previous, depth });
    }
  } else if (head.payloadStatus === previous.payloadStatus && head.optimistic === previous.optimistic) {
    return;
  }
  events.emit("head", { head, previous });
}
