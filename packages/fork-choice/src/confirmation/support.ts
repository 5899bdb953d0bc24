import { maxBigint } from "@cresset/spec";
import { ancestorAt, blockValidity, type Checkpoint, type TreeNode } from "../block-node.ts";
import type { Store } from "../store.ts";
import { EMPTY, FULL, nodeIndexOf, PENDING, positionOf } from "../votes.ts";
import { committeeWeight } from "./estimates.ts";

/** One state's validators, in units of `EFFECTIVE_BALANCE_INCREMENT`. */
export interface Balances {
  /** Zero for a validator that is not active. */
  readonly active: Uint32Array;
  readonly slashed: Uint8Array;
  readonly total: number;
  readonly unslashedTotal: number;
}

export type AttestersOf = (slot: number) => Uint32Array;

/** The latest messages of one moment, weighed by one state. Results are exact Gwei. */
export class Support {
  private readonly increment: bigint;
  private readonly total: bigint;
  private scores: Float64Array | undefined;

  constructor(
    private readonly store: Store,
    private readonly balances: Balances,
    private readonly attestersOf: AttestersOf,
  ) {
    this.increment = BigInt(store.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
    this.total = BigInt(Math.max(1, balances.total)) * this.increment;
  }

  /** `is_one_confirmed` */
  confirms(block: TreeNode): boolean {
    const { parent } = block;
    if (parent === undefined || blockValidity(block) !== "valid") return false;
    const { spec, currentSlot } = this.store;
    const unslashed = BigInt(Math.max(1, this.balances.unslashedTotal)) * this.increment;
    const boost = ((unslashed / BigInt(spec.preset.SLOTS_PER_EPOCH)) * BigInt(spec.config.PROPOSER_SCORE_BOOST)) / 100n;
    const possible = committeeWeight(spec, this.total, parent.slot + 1, currentSlot - 1);
    const epoch = spec.epochAt(block.slot);
    const first = epoch > spec.epochAt(parent.slot) ? spec.startSlot(epoch) : block.slot;
    const doubled = possible + boost + 2n * this.adversarial(first, currentSlot - 1) - this.discount(parent, block);
    this.scores ??= this.tally();
    return BigInt(this.scores[block.index]) * this.increment > maxBigint(0n, doubled) / 2n;
  }

  /** Three times the honest stake that `target` will have by the end of its epoch, and the whole stake. */
  outlook(target: Checkpoint): { readonly tripled: bigint; readonly total: bigint } {
    const { spec, currentSlot, tree, votes } = this.store;
    const first = spec.startSlot(target.epoch);
    const isOnTarget = tree.nodes.map((node) => ancestorAt(node, first).root === target.root);
    let increments = 0;
    for (let validator = 0; validator < votes.positions.length; validator++) {
      const position = votes.positions[validator];
      // A slot is held plus one.
      if (position === 0 || votes.slots[validator] <= first || !isOnTarget[nodeIndexOf(position)]) continue;
      increments += this.weightOf(validator);
    }
    const toCome = this.total - committeeWeight(spec, this.total, first, currentSlot - 1);
    const honestToCome = (toCome / 100n) * BigInt(100 - spec.config.CONFIRMATION_BYZANTINE_THRESHOLD);
    const honestSoFar = maxBigint(0n, BigInt(increments) * this.increment - this.adversarial(first, currentSlot - 1));
    return { tripled: 3n * (honestSoFar + honestToCome), total: this.total };
  }

  private weightOf(validator: number): number {
    const { active, slashed } = this.balances;
    return validator < active.length && slashed[validator] === 0 ? active[validator] : 0;
  }

  private tally(): Float64Array {
    const { tree, votes } = this.store;
    const scores = new Float64Array(tree.nodes.length);
    for (let validator = 0; validator < votes.positions.length; validator++) {
      const position = votes.positions[validator];
      if (position !== 0) scores[nodeIndexOf(position)] += this.weightOf(validator);
    }
    for (const { index, parent } of tree.nodes.toReversed()) if (parent) scores[parent.index] += scores[index];
    return scores;
  }

  private sumOver(first: number, last: number, weightOf: (validator: number) => number): bigint {
    const counted = new Set<number>();
    let increments = 0;
    for (let slot = first; slot <= last; slot++) {
      for (const validator of this.attestersOf(slot)) {
        const weight = weightOf(validator);
        if (weight === 0 || counted.has(validator)) continue;
        counted.add(validator);
        increments += weight;
      }
    }
    return BigInt(increments) * this.increment;
  }

  private adversarial(first: number, last: number): bigint {
    const { spec, votes } = this.store;
    const share = BigInt(spec.config.CONFIRMATION_BYZANTINE_THRESHOLD);
    const assumed = (committeeWeight(spec, this.total, first, last) / 100n) * share;
    if (votes.equivocators.size === 0) return assumed;
    const stakeOf = (validator: number): number =>
      votes.equivocators.has(validator) ? (this.balances.active[validator] ?? 0) : 0;
    return maxBigint(0n, assumed - this.sumOver(first, last, stakeOf));
  }

  /** Honest votes for the parent in the empty slots before `block` can never count against it. */
  private discount(parent: TreeNode, block: TreeNode): bigint {
    const { positions } = this.store.votes;
    const [first, last] = [parent.slot + 1, block.slot - 1];
    if (first > last) return 0n;
    const variants = parent.hasSeparatePayload
      ? ([block.buildsOnFull ? FULL : EMPTY] as const)
      : ([PENDING, EMPTY, FULL] as const);
    const wanted = variants.map((variant) => positionOf(parent.index, variant));
    const stakeOf = (validator: number): number =>
      wanted.includes(positions[validator]) ? this.weightOf(validator) : 0;
    return maxBigint(0n, this.sumOver(first, last, stakeOf) - this.adversarial(first, last));
  }
}
