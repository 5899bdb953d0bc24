import type { Checkpoint } from "./block-node.ts";

/**
 * The validators of the justified state. Balances are in units of `EFFECTIVE_BALANCE_INCREMENT`, of which every
 * effective balance is a multiple: sums of these stay exact as doubles, while sums of Gwei do not.
 */
export interface Stakes {
  readonly checkpoint: Checkpoint;
  readonly increments: Uint32Array;
  /** 1 for a validator that is active and not slashed. */
  readonly eligible: Uint8Array;
}

export const PENDING = 0;
export const EMPTY = 1;
export const FULL = 2;
export type Variant = typeof PENDING | typeof EMPTY | typeof FULL;

/** Where the weights of a node's three variants lie in an array. Position 0 takes the votes for no known block. */
export function positionOf(nodeIndex: number, variant: Variant): number {
  return 1 + nodeIndex * 3 + variant;
}

export function nodeIndexOf(position: number): number {
  return Math.floor((position - 1) / 3);
}

const GROWTH_STEP = 4096;

/** Each validator's latest message. The tally follows every change, so finding the head never visits validators. */
export class Votes {
  stakes: Stakes | undefined;
  /** Of all eligible validators. */
  totalIncrements = 0;
  private tally = new Float64Array(1);

  constructor(
    public positions: Uint32Array = new Uint32Array(0),
    /** The message's slot plus one; zero for a validator that has not voted. */
    public slots: Uint32Array = new Uint32Array(0),
    readonly equivocators: Set<number> = new Set(),
  ) {}

  /** The increments that vote for exactly this position. */
  at(position: number): number {
    return position < this.tally.length ? this.tally[position] : 0;
  }

  /** Replaces the message of each validator whose latest one is from before `replacesBefore`. */
  record(validators: ArrayLike<number>, position: number, slot: number, replacesBefore: number): void {
    for (let at = 0; at < validators.length; at++) {
      const validator = validators[at];
      if (validator >= this.slots.length) this.grow(validator + GROWTH_STEP);
      if (this.slots[validator] > replacesBefore || this.equivocators.has(validator)) continue;
      this.slots[validator] = slot + 1;
      this.move(validator, position);
    }
  }

  addEquivocator(validator: number): void {
    this.equivocators.add(validator);
    if (validator < this.positions.length) this.move(validator, 0);
  }

  setStakes(stakes: Stakes): void {
    this.stakes = stakes;
    const { increments, eligible } = stakes;
    let total = 0;
    for (let validator = 0; validator < increments.length; validator++) {
      total += increments[validator] * eligible[validator];
    }
    this.totalIncrements = total;
    this.recount();
  }

  /** Follows a pruning of the tree. A vote for a removed block still hides older ones. */
  renumber(newIndices: Int32Array): void {
    const moved = new Uint32Array(positionOf(newIndices.length, PENDING));
    for (const [oldIndex, newIndex] of newIndices.entries()) {
      if (newIndex < 0) continue;
      for (const variant of [PENDING, EMPTY, FULL] as const) {
        moved[positionOf(oldIndex, variant)] = positionOf(newIndex, variant);
      }
    }
    const { positions } = this;
    for (let validator = 0; validator < positions.length; validator++) {
      positions[validator] = moved[positions[validator]];
    }
    const tally = new Float64Array(this.tally.length);
    for (let position = 0; position < Math.min(moved.length, tally.length); position++) {
      tally[moved[position]] += this.tally[position];
    }
    this.tally = tally;
  }

  private recount(): void {
    this.tally.fill(0);
    const { positions } = this;
    for (let validator = 0; validator < positions.length; validator++) {
      this.add(positions[validator], this.weightOf(validator));
    }
  }

  private move(validator: number, position: number): void {
    const weight = this.weightOf(validator);
    this.add(this.positions[validator], -weight);
    this.add(position, weight);
    this.positions[validator] = position;
  }

  private add(position: number, weight: number): void {
    if (position >= this.tally.length) {
      const tally = new Float64Array(position * 2);
      tally.set(this.tally);
      this.tally = tally;
    }
    this.tally[position] += weight;
  }

  private weightOf(validator: number): number {
    const { stakes } = this;
    if (stakes === undefined || validator >= stakes.increments.length) return 0;
    return stakes.increments[validator] * stakes.eligible[validator];
  }

  private grow(least: number): void {
    const length = Math.max(least, this.stakes?.increments.length ?? 0);
    const [positions, slots] = [new Uint32Array(length), new Uint32Array(length)];
    positions.set(this.positions);
    slots.set(this.slots);
    this.positions = positions;
    this.slots = slots;
  }
}
