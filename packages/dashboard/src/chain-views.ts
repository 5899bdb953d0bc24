import type { Chain } from "@cresset/chain";
import { type BlockNode, blockValidity } from "@cresset/fork-choice";
import { GENESIS_SLOT } from "@cresset/spec";
import { totalActiveBalance } from "@cresset/state-transition";
import type { DashboardParts } from "./parts.ts";
import type { SlotView, TreeNode } from "./status.ts";

const SLOTS_SHOWN = 96;
const TREE_SLOTS = 24;
const MAX_TREE_NODES = 96;

function textOf(graffiti: Uint8Array): string {
  return new TextDecoder().decode(graffiti).replace(/\0+$/, "");
}

function slotView({ chain, journal, monitor, network }: DashboardParts, slot: number): SlotView {
  const { currentSlot } = chain.clock;
  const record = journal.get(slot);
  const block = record?.canonical ?? record?.blocks.at(0);
  if (slot > currentSlot) return { slot, state: "future" };
  if (block === undefined) {
    const isKnown = slot > chain.head.slot ? network.syncStatus().state === "synced" : record !== undefined;
    return { slot, state: slot === currentSlot ? "current" : isKnown ? "empty" : "unknown" };
  }
  const { root, proposer, graffiti, blobs, timing, payloadTiming } = block;
  // The times of a block that came by sync say nothing of the network.
  const live = timing !== undefined && timing.seenAt < 2 * chain.spec.config.SLOT_DURATION_MS ? timing : undefined;
  return {
    slot,
    state: record?.canonical === undefined ? "orphaned" : "block",
    root,
    ...(slot > GENESIS_SLOT && { proposer, isWatched: monitor?.list.has(proposer) }),
    graffiti: graffiti && textOf(graffiti),
    blobs,
    arrivedAt: live?.readyAt,
    importedAt: live?.importedAt,
    engineMs: (payloadTiming ?? live)?.engineMs,
  };
}

export function slotViews(parts: DashboardParts): SlotView[] {
  const { spec, clock } = parts.chain;
  const end = spec.startSlot(clock.currentEpoch + 1);
  const first = spec.startSlot(spec.epochAt(Math.max(0, end - SLOTS_SHOWN)));
  return Array.from({ length: end - first }, (_, offset) => slotView(parts, first + offset));
}

export function treeView({ forkChoice, head }: Chain): TreeNode[] {
  const canonical = new Set<BlockNode>();
  for (
    let node: BlockNode | undefined = head.node;
    node !== undefined && node.slot > head.slot - TREE_SLOTS;
    node = node.parent
  )
    canonical.add(node);
  const [weights, total] = [forkChoice.weights(), Number(totalActiveBalance(head.state))];
  return forkChoice.blocks
    .flatMap((node, position): TreeNode[] => {
      if (node.slot <= head.slot - TREE_SLOTS) return [];
      const { root, parentRoot: parent, slot } = node;
      return [
        {
          root,
          parent,
          slot,
          isCanonical: canonical.has(node),
          validity: blockValidity(node),
          weight: Math.min(1, Number(weights[position]) / total),
        },
      ];
    })
    .sort((left, right) => Number(left.isCanonical) - Number(right.isCanonical))
    .slice(-MAX_TREE_NODES);
}
