import { toHex } from "@cresset/crypto";
import type { Preset } from "@cresset/spec";
import { type BeaconState, Memo } from "@cresset/state";
import { previousEpoch, seedOf } from "../accessors.ts";
import { cachesOf } from "../caches/shared-caches.ts";
import { check } from "../errors.ts";
import { findActiveIndices } from "./active-set.ts";
import { unshuffleList } from "./shuffle.ts";
import { finishShuffle, type ShuffleJob, startShuffle } from "./shuffle-job.ts";

/** One epoch's active validators and their committees. It is immutable, and shuffles on first use. */
export class Shuffling {
  readonly committeesPerSlot: number;
  private order: Uint32Array | undefined;
  private job: ShuffleJob | undefined;

  constructor(
    private readonly preset: Preset,
    readonly epoch: number,
    /** Ascending. */
    readonly activeIndices: Uint32Array,
    private readonly seed: Uint8Array,
  ) {
    const wanted = Math.floor(activeIndices.length / preset.SLOTS_PER_EPOCH / preset.TARGET_COMMITTEE_SIZE);
    this.committeesPerSlot = Math.max(1, Math.min(preset.MAX_COMMITTEES_PER_SLOT, wanted));
  }

  /** All of the epoch's committees, end to end. */
  get shuffled(): Uint32Array {
    this.order ??= this.job && finishShuffle(this.job);
    this.order ??= unshuffleList(this.activeIndices, this.seed, this.preset.SHUFFLE_ROUND_COUNT);
    return this.order;
  }

  /** Has another thread begin on it. */
  shuffleAside(): void {
    if (this.order === undefined)
      this.job ??= startShuffle(this.activeIndices, this.seed, this.preset.SHUFFLE_ROUND_COUNT);
  }

  get isShuffled(): boolean {
    return this.order !== undefined;
  }

  /** Takes the order that an earlier run computed for the same seed and deciding block. */
  adopt(order: Uint32Array): void {
    if (order.length === this.activeIndices.length) this.order ??= order;
  }

  /** A view, for reading only. */
  committee(slot: number, index: number): Uint32Array {
    check(index < this.committeesPerSlot, "committee_exists", () => `index ${index} of ${this.committeesPerSlot}`);
    return this.shuffled.subarray(this.startOf(slot, index), this.startOf(slot, index + 1));
  }

  /** All of one slot's committees, end to end. */
  attestersOf(slot: number): Uint32Array {
    return this.shuffled.subarray(this.startOf(slot, 0), this.startOf(slot, this.committeesPerSlot));
  }

  private startOf(slot: number, index: number): number {
    const { SLOTS_PER_EPOCH } = this.preset;
    const position = (slot % SLOTS_PER_EPOCH) * this.committeesPerSlot + index;
    return Math.floor((this.activeIndices.length * position) / (this.committeesPerSlot * SLOTS_PER_EPOCH));
  }
}

/** A state holds on to the shufflings around its own epoch, whatever the shared cache drops. */
const heldMemo = new Memo<readonly Shuffling[]>();

/** The last slot whose block has a say in the shuffling of `epoch`. It is negative where genesis decides. */
export function shufflingDecisionSlot(preset: Preset, epoch: number): number {
  return (epoch - preset.MIN_SEED_LOOKAHEAD) * preset.SLOTS_PER_EPOCH - 1;
}

/** For any epoch up to the next. The last steps of an epoch may also ask for the one after that. */
export function shufflingAt(state: BeaconState, epoch: number): Shuffling {
  const held = heldMemo.get(state) ?? [];
  const known = held.find((shuffling) => shuffling.epoch === epoch);
  if (known !== undefined) {
    cachesOf(state).counters.shufflings.count(true);
    return known;
  }

  const { preset } = state.spec;
  check(epoch <= state.epoch + preset.MIN_SEED_LOOKAHEAD + 1, "shuffling_is_decided", () => `epoch ${epoch}`);
  const seed = seedOf(state, epoch, "BEACON_ATTESTER");
  const create = (): Shuffling => new Shuffling(preset, epoch, findActiveIndices(state, epoch), seed);
  if (epoch < previousEpoch(state)) return create();

  const decisionSlot = shufflingDecisionSlot(preset, epoch);
  const decisionRoot =
    decisionSlot < 0 ? state.genesisValidatorsRoot : state.blockRoots.get(decisionSlot % state.blockRoots.length);
  const shuffling = cachesOf(state).shuffling(`${epoch} ${toHex(decisionRoot)} ${toHex(seed)}`, create);
  // Until the epoch ends, another block can still change this one's seed.
  if (epoch > state.epoch + preset.MIN_SEED_LOOKAHEAD) return shuffling;
  heldMemo.set(state, [...held.filter((each) => each.epoch >= previousEpoch(state)), shuffling]);
  return shuffling;
}

export function activeIndicesAt(state: BeaconState, epoch: number): Uint32Array {
  return shufflingAt(state, epoch).activeIndices;
}

export function beaconCommittee(state: BeaconState, slot: number, index: number): Uint32Array {
  return shufflingAt(state, state.spec.epochAt(slot)).committee(slot, index);
}
