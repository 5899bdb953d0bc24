// The states that votes are checked against. Anyone can send a vote for any old block, and its signature cannot be
// judged before its committee is known, so this is where a peer could otherwise make us replay without end.
import { ancestorAt, type BlockNode } from "@cresset/fork-choice";
import { CacheCounter, RecentMap, SerialQueue } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { shufflingDecisionSlot } from "@cresset/state-transition";
import { Counter, type Registry } from "prom-client";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { StateUnavailable } from "./state-errors.ts";

/** A live branch needs none, since its blocks' own states serve. Only nodes that are stuck on an old block do. */
const MAX_REBUILDS_PER_SLOT = 2;
const MAX_REBUILDS_PER_EPOCH = 8;
const MAX_REBUILDS_UNDER_WAY = 2;
/** Each differs from the others in its balances, and has its own shufflings: about 70 MB at mainnet's size. */
const MAX_REBUILT_STATES = 4;

export class CommitteeStates {
  /** By epoch and by the block that decided its shuffling. They stay out of the cache that imports rely on. */
  private readonly rebuilt: RecentMap<string, Promise<BeaconState>>;
  private readonly queue = new SerialQueue();
  private readonly counter: CacheCounter;
  private readonly rebuilds: Counter;
  /** The slots in which the last rebuilds were allowed. */
  private rebuildSlots: number[] = [];

  constructor(
    private readonly context: ChainContext,
    private readonly head: () => ChainHead,
    registry: Registry,
  ) {
    this.rebuilt = new RecentMap(Math.ceil(MAX_REBUILT_STATES * context.cacheScale));
    this.counter = new CacheCounter("committees", registry);
    this.rebuilds = new Counter({
      name: "cresset_committee_rebuilds_total",
      help: "States rebuilt only to find the committees of votes for an old block",
      registers: [registry],
    });
  }

  async of(block: BlockNode, epoch: number): Promise<BeaconState> {
    const { spec, states, forkChoice } = this.context;
    const decisionSlot = shufflingDecisionSlot(spec.preset, epoch);
    const decider = ancestorAt(block, decisionSlot);
    const serves = (node: BlockNode | undefined, state: BeaconState): boolean =>
      Math.abs(state.epoch - epoch) <= 1 && node !== undefined && ancestorAt(node, decisionSlot) === decider;
    const head = this.head();
    const key = `${epoch} ${decider.root}`;
    const known = serves(head.node, head.state)
      ? head.state
      : (this.recall(key) ?? states.findCached((root, state) => serves(forkChoice.get(root), state)));
    this.counter.count(known !== undefined);
    return known ?? this.rebuild(key, decider, decisionSlot + 1);
  }

  /** Frees the states of epochs whose votes no longer count. */
  dropBefore(epoch: number): void {
    for (const key of this.rebuilt.keys()) if (Number.parseInt(key, 10) < epoch) this.rebuilt.delete(key);
  }

  private recall(key: string): Promise<BeaconState> | undefined {
    const state = this.rebuilt.get(key);
    if (state !== undefined) this.rebuilt.set(key, state);
    return state;
  }

  /** The first state after the deciding block's epoch has the shuffling, an epoch sooner than the checkpoint's. */
  private rebuild(key: string, decider: BlockNode, slot: number): Promise<BeaconState> {
    const { states } = this.context;
    const id = { root: decider.root, slot: Math.max(slot, states.firstSlotOf(decider)) };
    if (!states.isNear(id)) throw new StateUnavailable("too_far", `block ${id.root} is too far from slot ${id.slot}`);
    this.takeAllowance();
    this.rebuilds.inc();
    const state = this.queue.run(() => states.buildAside(id));
    this.rebuilt.set(key, state);
    state.catch(() => this.rebuilt.delete(key));
    return state;
  }

  private takeAllowance(): void {
    const { spec, clock } = this.context;
    const { currentSlot } = clock;
    const recent = this.rebuildSlots.filter((slot) => Math.abs(currentSlot - slot) < spec.preset.SLOTS_PER_EPOCH);
    const isSpent =
      this.queue.length >= MAX_REBUILDS_UNDER_WAY ||
      recent.length >= MAX_REBUILDS_PER_EPOCH ||
      recent.filter((slot) => slot === currentSlot).length >= MAX_REBUILDS_PER_SLOT;
    if (isSpent) throw new StateUnavailable("busy", "too many states have been rebuilt for votes");
    this.rebuildSlots = [...recent, currentSlot];
  }
}
