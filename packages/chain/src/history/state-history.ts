import { fromHex, type Hex } from "@cresset/crypto";
import { GENESIS_SLOT } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { SerialQueue } from "../serial-queue.ts";
import { StateUnavailable } from "../states/replay.ts";
import type { History } from "./history.ts";

/** The most that is replayed for a finalized state. Further from a stored state, it counts as not kept. */
const MAX_REPLAY_SLOTS = 2048;
/** Each holds a whole state of its own while it runs. */
const MAX_WAITING_REPLAYS = 8;

export interface FoundState {
  /** Shared: clone it before any change. */
  readonly state: BeaconState;
  /** Of the state's latest block. */
  readonly blockRoot: Hex;
}

/** States as the API names them. Each method throws `StateUnavailable` if too many are being rebuilt. */
export class StateHistory {
  private readonly replays = new SerialQueue();

  constructor(
    private readonly context: ChainContext,
    private readonly history: History,
    private readonly head: () => ChainHead,
  ) {}

  /** The canonical state at `slot`, which may be empty. Nothing for the future, or for a state that is not kept. */
  async bySlot(slot: number): Promise<FoundState | undefined> {
    const { states, forkChoice, clock, anchor } = this.context;
    const headSlot = this.head().state.slot;
    if (slot === GENESIS_SLOT && slot < anchor.stateSlot) return this.genesis();
    if (slot < anchor.stateSlot || slot > Math.max(headSlot, clock.currentSlot)) return undefined;
    const block = await this.history.latestCanonicalBlock(slot);
    if (block === undefined) return undefined;
    const blockRoot = block.root;
    if (forkChoice.get(blockRoot) === undefined) return this.found(blockRoot, this.replayFinalized(slot));
    return this.found(blockRoot, states.at({ root: blockRoot, slot }, slot > headSlot ? "small" : "large"));
  }

  /** Finds the state of any block in fork choice, and any state that the head's `state_roots` still lists. */
  async byRoot(stateRoot: Hex): Promise<FoundState | undefined> {
    const { states, forkChoice, spec } = this.context;
    const node = forkChoice.blocks.findLast((block) => block.stateRoot === stateRoot);
    if (node !== undefined) return this.found(node.root, states.at(node, "large"));

    const { state, root } = this.head();
    if (Buffer.compare(state.root(), fromHex(stateRoot)) === 0) return { state, blockRoot: root };
    const length = spec.preset.SLOTS_PER_HISTORICAL_ROOT;
    const position = state.stateRoots.indicesOf(fromHex(stateRoot)).at(0);
    if (position === undefined) return undefined;
    return this.bySlot(state.slot - 1 - ((state.slot - 1 - position + length) % length));
  }

  /** For a chain that started later, and has been given its genesis state. */
  private async genesis(): Promise<FoundState | undefined> {
    const { store, states } = this.context;
    const id = store.states().find(({ slot }) => slot === GENESIS_SLOT);
    return (
      id &&
      this.found(
        id.root,
        this.inTurn(() => states.replayer.load(id)),
      )
    );
  }

  private async found(blockRoot: Hex, pending: Promise<BeaconState>): Promise<FoundState | undefined> {
    try {
      return { state: await pending, blockRoot };
    } catch (error) {
      if (error instanceof StateUnavailable && error.reason !== "busy") return undefined;
      throw error;
    }
  }

  /** In a queue of its own, and never cached, so that old states cost an import neither time nor its cache. */
  private async inTurn(build: () => Promise<BeaconState>): Promise<BeaconState> {
    if (this.replays.length >= MAX_WAITING_REPLAYS)
      throw new StateUnavailable("busy", "too many old states are wanted");
    return this.replays.run(build);
  }

  private replayFinalized(slot: number): Promise<BeaconState> {
    const { states } = this.context;
    return this.inTurn(async () => {
      const plan = await states.planFromHistory(slot, MAX_REPLAY_SLOTS);
      if (plan === undefined) throw new StateUnavailable("too_far", `no state is kept near slot ${slot}`);
      return states.replayer.run(plan.start.root, await states.replayer.load(plan.start), plan.blocks, slot);
    });
  }
}
