import { fromHex, type Hex } from "@cresset/crypto";
import { GENESIS_SLOT, SerialQueue } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { despiteLosses, StateUnavailable } from "../states/state-errors.ts";
import type { History } from "./history.ts";

/** The most that is replayed for a finalized state. Further from a stored state, it counts as not kept. */
const MAX_REPLAY_SLOTS = 2048;
/** One runs at a time, and takes up to a few seconds at mainnet's size. */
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
    const { states, forkChoice, clock } = this.context;
    const headSlot = this.head().state.slot;
    if (slot === GENESIS_SLOT && forkChoice.blocks[0].slot > slot) return this.genesis();
    if (slot > Math.max(headSlot, clock.currentSlot)) return undefined;
    const block = await this.history.latestCanonicalBlock(slot);
    if (block === undefined) return undefined;
    const blockRoot = block.root;
    const isRecent = forkChoice.get(blockRoot) !== undefined && slot >= states.firstSlotOf(block);
    if (!isRecent) return this.found(blockRoot, this.replayFinalized(slot));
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

  /** A chain that started later has it if it was given it. */
  private async genesis(): Promise<FoundState | undefined> {
    const id = await this.context.states.stored.genesis();
    return id && this.found(id.root, this.replayFinalized(GENESIS_SLOT));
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
    const replay = async (): Promise<BeaconState> => {
      const plan = await states.planFromHistory(slot, MAX_REPLAY_SLOTS);
      if (plan === undefined) throw new StateUnavailable("too_far", `no state is kept near slot ${slot}`);
      return states.replayer.run(plan.start.root, await states.load(plan.start), plan.blocks, slot);
    };
    return this.inTurn(() => despiteLosses(replay));
  }
}
