import { setImmediate as nextTurn } from "node:timers/promises";
import type { Hex } from "@cresset/crypto";
import { decodeSignedBlock, type Spec } from "@cresset/spec";
import { type BeaconState, decodeState } from "@cresset/state";
import { attachCaches, processBlock, processSlots, type SharedCaches, SignatureBatch } from "@cresset/state-transition";
import type { ChainStore, SlotAndRoot } from "@cresset/storage";
import type { ChainMetrics } from "../metrics.ts";

/** A state cannot be had: its block is not kept, it is too much work away, or too many others are being built. */
export class StateUnavailable extends Error {
  constructor(
    readonly reason: "unknown" | "too_far" | "busy",
    message: string,
  ) {
    super(message);
  }
}

export interface ReplayContext {
  readonly spec: Spec;
  readonly store: ChainStore;
  readonly caches: SharedCaches;
  readonly metrics: ChainMetrics;
  readonly closing: AbortSignal;
}

/** Is shown the states along the way, each with the root of its latest block. It must clone what it keeps. */
type Observer = (root: Hex, state: BeaconState) => void;

/** Rebuilds states from blocks that were verified before, letting other work in between blocks and epochs. */
export class Replayer {
  constructor(private readonly context: ReplayContext) {}

  async load(id: SlotAndRoot): Promise<BeaconState> {
    const { spec, store, caches } = this.context;
    const bytes = await store.state(id);
    if (bytes === undefined) throw new StateUnavailable("unknown", `the state of slot ${id.slot} is no longer stored`);
    const state = decodeState(spec, bytes);
    attachCaches(state, caches);
    return state;
  }

  /** Applies `blocks` to a clone of `start`, whose latest block is `startRoot`, and then advances to `slot`. */
  async run(
    startRoot: Hex,
    start: BeaconState,
    blocks: readonly SlotAndRoot[],
    slot: number,
    observe?: Observer,
  ): Promise<BeaconState> {
    const { spec, store, metrics } = this.context;
    let [root, state] = [startRoot, start.clone()];
    for (const next of blocks) {
      const bytes = await store.block(next.root);
      if (bytes === undefined) throw new StateUnavailable("unknown", `block ${next.root} is no longer stored`);
      await nextTurn();
      state = await this.advance(root, state, next.slot, observe);
      processBlock(state, decodeSignedBlock(spec, bytes).message, new SignatureBatch());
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
      state = processSlots(state, Math.min(slot, spec.startSlot(state.epoch + 1)));
      if (state.slot === slot) break;
      // Of a long run of empty epochs, only the last few can be anyone's checkpoint.
      if (state.epoch + 1 >= spec.epochAt(slot)) observe?.(root, state);
      await nextTurn();
    }
    return state;
  }
}
