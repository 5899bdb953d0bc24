import type { Hex } from "@cresset/crypto";
import type { BlockNode, BlockSummary, Checkpoint, ForkChoice } from "@cresset/fork-choice";
import type { CacheCounter } from "@cresset/spec";
import { SerialQueue } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { SlotAndRoot, StateEntry } from "@cresset/storage";
import type { AnchorRecord } from "../anchor.ts";
import { type ReplayContext, Replayer } from "./replay.ts";
import { StateCache, stateKey } from "./state-cache.ts";
import { despiteLosses, StateLost, StateUnavailable } from "./state-errors.ts";
import { StoredStates } from "./stored-states.ts";

/**
 * How much work a caller may cause, in slots between the nearest state at hand and the one that it wants.
 * - `small` is for whatever any peer can send: `SMALL_EFFORT_EPOCHS`, from a state in memory.
 * - `large` is for signed blocks that we asked for and for the API: `LARGE_EFFORT_SLOTS`, or less for a large registry.
 * - `unlimited` is for states that fork choice itself has come to need.
 */
export type Effort = "small" | "large" | "unlimited";

const SMALL_EFFORT_EPOCHS = 4;
/** Nine days of 12-second slots. */
const LARGE_EFFORT_SLOTS = 65_536;
/** Validators times epochs: two days at 2.3 million validators. */
const LARGE_EFFORT_VALIDATOR_EPOCHS = 2 ** 30;
/** Loading a stored state costs about as much as this many blocks. */
const BLOCKS_PER_LOAD = 8;
const MAX_WAITING_REPLAYS = 32;

interface Plan {
  readonly start: SlotAndRoot;
  /** Nothing if `start` is on disk. */
  readonly state?: BeaconState;
  readonly blocks: readonly SlotAndRoot[];
}

/** The states of the blocks in fork choice, at any later slot. All that it gives are shared: clone before a change. */
export class States {
  readonly replayer: Replayer;
  readonly stored: StoredStates;
  /** The stored states of the blocks in fork choice, oldest first. The keeper keeps it up to date. */
  onDisk: readonly StateEntry[] = [];
  private readonly cache: StateCache;
  private readonly building = new Map<string, Promise<BeaconState>>();
  private readonly replays = new SerialQueue();
  private latest: BeaconState | undefined;

  constructor(
    private readonly context: ReplayContext,
    private readonly forkChoice: ForkChoice,
    private readonly anchor: AnchorRecord,
    cacheScale = 1,
  ) {
    this.cache = new StateCache(cacheScale);
    this.replayer = new Replayer(context);
    this.stored = new StoredStates(context);
  }

  async listStored(): Promise<void> {
    const entries = await this.context.store.states.between(this.forkChoice.blocks[0].slot);
    const lineages = await Promise.all(entries.map((entry) => this.stored.lineage(entry)));
    this.onDisk = entries.filter(({ root }, at) => lineages[at] !== undefined && this.forkChoice.get(root));
  }

  /** It shares what it can with the states in memory. Throws `StateLost`. */
  async load(id: SlotAndRoot): Promise<BeaconState> {
    try {
      return await this.stored.load(id, this.latest, id.slot >= this.forkChoice.blocks[0].slot);
    } catch (error) {
      if (error instanceof StateLost) await this.listStored();
      throw error;
    }
  }

  add(root: Hex, state: BeaconState): void {
    // Hashed now, its Merkle layers are shared by all of its clones.
    state.root();
    this.latest = state;
    this.cache.add(root, state);
  }

  /** Adds a new block's post-state in place of the state that it was made from. */
  addBlock({ root, parentRoot, slot }: BlockSummary, state: BeaconState): void {
    this.cache.release({ root: parentRoot, slot });
    this.add(root, state);
  }

  /** Keeps these in memory once they are there, in place of those that were pinned before. */
  pin(ids: readonly SlotAndRoot[]): void {
    this.cache.pin(ids);
  }

  forgetPruned(): void {
    this.cache.retain((root) => this.forkChoice.get(root) !== undefined);
  }

  /** The block's own slot, unless it is the anchor and came with a later state. */
  firstSlotOf({ root, slot }: SlotAndRoot): number {
    return root === this.anchor.root ? this.anchor.stateSlot : slot;
  }

  /** An anchor that lies mid-epoch stands in for its epoch's checkpoint. */
  idOfCheckpoint({ root, epoch }: Checkpoint): SlotAndRoot {
    return { root, slot: Math.max(this.context.spec.startSlot(epoch), this.firstSlotOf({ root, slot: 0 })) };
  }

  cached(id: SlotAndRoot): BeaconState | undefined {
    return this.cache.get(id);
  }

  findCached(matches: (root: Hex, state: BeaconState) => boolean): BeaconState | undefined {
    return this.cache.find(matches);
  }

  /** Builds a state for a small effort, and keeps nothing of it, so that it pushes no other out. */
  async buildAside(id: SlotAndRoot): Promise<BeaconState> {
    const inMemory = await this.plan(id, "small");
    // Its callers are rationed, so a nearer state may come from disk, as it must after a restart.
    const node = this.forkChoice.get(id.root);
    const { start, state, blocks } = (node && this.planInTree(node, id.slot, true)) ?? inMemory;
    return this.replayer.run(start.root, state ?? (await this.load(start)), blocks, id.slot);
  }

  ofBlock(block: SlotAndRoot, effort: Effort): Promise<BeaconState> {
    return this.at({ root: block.root, slot: this.firstSlotOf(block) }, effort);
  }

  ofCheckpoint(checkpoint: Checkpoint, effort: Effort): Promise<BeaconState> {
    return this.at(this.idOfCheckpoint(checkpoint), effort);
  }

  /** Whether `at` would need no more than a small effort. */
  isNear(id: SlotAndRoot, epochs: number = SMALL_EFFORT_EPOCHS): boolean {
    const node = this.forkChoice.get(id.root);
    const plan = node && this.planInTree(node, id.slot, false);
    return plan?.state !== undefined && id.slot - plan.start.slot <= this.context.spec.startSlot(epochs);
  }

  /** The state after block `id.root`, advanced to `id.slot`. Concurrent callers share one computation. */
  async at(id: SlotAndRoot, effort: Effort): Promise<BeaconState> {
    const cached = this.cache.get(id);
    const key = stateKey(id);
    const shared = this.building.get(key);
    this.counterOf(id).count(cached !== undefined || shared !== undefined);
    if (cached !== undefined) return cached;
    if (shared !== undefined) {
      // The first caller may have been allowed less than this one.
      return effort === "small" ? shared : shared.catch(() => this.build(id, effort));
    }
    const building = this.build(id, effort).finally(() => this.building.delete(key));
    this.building.set(key, building);
    return building;
  }

  /** The newest stored state from which the finalized history leads to `slot`, and the blocks in between. */
  async planFromHistory(slot: number, maxSlots?: number): Promise<Plan | undefined> {
    const start = await this.stored.latestFinal(slot, maxSlots);
    return start && { start, blocks: await this.context.store.canonicalBlocks(start.slot + 1, slot + 1) };
  }

  private counterOf({ root, slot }: SlotAndRoot): CacheCounter {
    const { spec, metrics } = this.context;
    if (slot % spec.preset.SLOTS_PER_EPOCH === 0) return metrics.checkpointStates;
    return this.forkChoice.get(root)?.slot === slot ? metrics.blockStates : metrics.skippedSlotStates;
  }

  private build(id: SlotAndRoot, effort: Effort): Promise<BeaconState> {
    return despiteLosses(() => this.tryToBuild(id, effort));
  }

  private async tryToBuild(id: SlotAndRoot, effort: Effort): Promise<BeaconState> {
    const plan = await this.plan(id, effort);
    this.context.metrics.stateCacheMisses.inc();
    const isQuick = plan.blocks.length === 0 && this.isNear(id);
    if (isQuick || effort === "unlimited") return this.follow(plan, id);
    if (this.replays.length >= MAX_WAITING_REPLAYS)
      throw new StateUnavailable("busy", "too many states are being built");
    // The replays before this one may leave a nearer start behind.
    return this.replays.run(async () => this.follow(await this.plan(id, effort), id));
  }

  private async follow({ start, state, blocks }: Plan, id: SlotAndRoot): Promise<BeaconState> {
    const { spec } = this.context;
    const keepEpochStart = (root: Hex, passed: BeaconState): void => {
      if (passed.slot !== spec.startSlot(passed.epoch) || this.forkChoice.get(root) === undefined) return;
      passed.root();
      this.add(root, passed.clone());
    };
    const first = state ?? (await this.load(start));
    if (state === undefined && this.forkChoice.get(start.root) !== undefined) this.add(start.root, first);
    const result = await this.replayer.run(start.root, first, blocks, id.slot, keepEpochStart);
    this.add(id.root, result);
    return result;
  }

  private async plan(id: SlotAndRoot, effort: Effort): Promise<Plan> {
    const node = this.forkChoice.get(id.root);
    if (node === undefined || !Number.isSafeInteger(id.slot) || id.slot < this.firstSlotOf(node)) {
      throw new StateUnavailable("unknown", `block ${id.root} has no state at slot ${id.slot}`);
    }
    const tooFar = new StateUnavailable("too_far", `slot ${id.slot} is too far from any state of block ${id.root}`);
    if (effort === "small" && !this.isNear(id)) throw tooFar;
    const plan = this.planInTree(node, id.slot, effort !== "small") ?? (await this.planThroughHistory(node));
    if (effort === "large" && id.slot - plan.start.slot > this.largeEffortSlots) throw tooFar;
    return plan;
  }

  private get largeEffortSlots(): number {
    const epochs = Math.floor(LARGE_EFFORT_VALIDATOR_EPOCHS / (this.latest?.validators.length ?? 1));
    return Math.min(LARGE_EFFORT_SLOTS, this.context.spec.startSlot(epochs));
  }

  private planInTree(target: BlockNode, slot: number, mayLoad: boolean): Plan | undefined {
    const cached = this.cache.byBlock();
    const stored = mayLoad ? this.onDisk : [];
    const maxBlocks = mayLoad ? Infinity : this.context.spec.startSlot(SMALL_EFFORT_EPOCHS);
    const path: BlockNode[] = [];
    let fromDisk: Plan | undefined;
    for (let node: BlockNode | undefined = target; node !== undefined; node = node.parent) {
      const { root } = node;
      const latest = path.at(-1)?.slot ?? slot;
      const usable = cached.get(root)?.filter((state) => state.slot <= latest) ?? [];
      const state = usable.sort((left, right) => left.slot - right.slot).at(-1);
      // An epoch's processing costs more than a load.
      if (state && fromDisk && state.epoch < this.context.spec.epochAt(fromDisk.start.slot)) break;
      if (state !== undefined) return { start: { root, slot: state.slot }, state, blocks: path.reverse() };
      const start = stored.findLast((each) => each.root === root && each.slot <= latest);
      if (start !== undefined) fromDisk ??= { start, blocks: path.toReversed() };
      if (fromDisk !== undefined && path.length > fromDisk.blocks.length + BLOCKS_PER_LOAD) break;
      if (path.push(node) > maxBlocks) break;
    }
    return fromDisk;
  }

  private async planThroughHistory(target: BlockNode): Promise<Plan> {
    const path: BlockNode[] = [];
    let oldest = target;
    for (; oldest.parent !== undefined; oldest = oldest.parent) path.push(oldest);
    const plan = await this.planFromHistory(oldest.slot);
    if (plan === undefined) throw new StateUnavailable("unknown", `no stored state leads to block ${target.root}`);
    return { start: plan.start, blocks: [...plan.blocks, ...path.reverse()] };
  }
}
