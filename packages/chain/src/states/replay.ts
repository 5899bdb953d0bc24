import { setImmediate as nextTurn } from "node:timers/promises";
import { type Hex, toHex } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { processSlotsPausing } from "@cresset/state-transition";
import { isDamagedItem, type SlotAndRoot } from "@cresset/storage";
import { processOutline, readOutline } from "../history/outline.ts";
import type { ChainMetrics } from "../metrics.ts";
import { StateUnavailable } from "./state-errors.ts";
import type { StoreContext } from "./stored-states.ts";

export interface ReplayContext extends StoreContext {
  readonly metrics: ChainMetrics;
  readonly closing: AbortSignal;
}

/** Is shown the states along the way, each with the root of its latest block. It must clone what it keeps. */
type Observer = (root: Hex, state: BeaconState) => void;

/** Rebuilds states from blocks that were verified before, letting other work in between blocks and epochs. */
export class Replayer {
  constructor(private readonly context: ReplayContext) {}

  /** Applies `blocks` to a clone of `start`, whose latest block is `startRoot`, and then advances to `slot`. */
  async run(
    startRoot: Hex,
    start: BeaconState,
    blocks: readonly SlotAndRoot[],
    slot: number,
    observe?: Observer,
  ): Promise<BeaconState> {
    const { metrics } = this.context;
    let [root, state] = [startRoot, start.clone()];
    for (const next of blocks) {
      const block = await readOutline(this.context, next.root).catch((error) => {
        throw isDamagedItem(error) ? new StateUnavailable("busy", `block ${next.root} is being fetched again`) : error;
      });
      if (block === undefined || toHex(block.message.parentRoot) !== root) {
        throw new StateUnavailable("unknown", `not all blocks up to slot ${next.slot} are stored`);
      }
      await nextTurn();
      state = await this.advance(root, state, next.slot, observe);
      processOutline(state, block.message);
      root = next.root;
      metrics.replayedBlocks.inc();
      observe?.(root, state);
    }
    return this.advance(root, state, slot, observe);
  }

  private async advance(root: Hex, start: BeaconState, slot: number, observe?: Observer): Promise<BeaconState> {
    const { spec, closing } = this.context;
    let state = start;
    while (state.slot < slot) {
      if (closing.aborted) throw new StateUnavailable("busy", "the node is stopping");
      state = await processSlotsPausing(state, Math.min(slot, spec.startSlot(state.epoch + 1)), nextTurn);
      if (state.slot === slot) break;
      // Of a long run of empty epochs, only the last few can be anyone's checkpoint.
      if (state.epoch + 1 >= spec.epochAt(slot)) observe?.(root, state);
      await nextTurn();
    }
    return state;
  }
}
