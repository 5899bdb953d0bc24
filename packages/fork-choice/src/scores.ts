import { blockValidity, hasUsablePayload, type TreeNode } from "./block-node.ts";
import type { Store } from "./store.ts";
import { EMPTY, FULL, PENDING, positionOf, type Variant } from "./votes.ts";

/** The weights of all nodes at one moment, from one backward pass over the tree. Results are exact Gwei. */
export class Scores {
  private readonly increments: Float64Array;
  private readonly increment: bigint;
  private boostedPositions: Set<number> | undefined;

  constructor(private readonly store: Store) {
    const { tree, votes, spec } = store;
    this.increment = BigInt(spec.preset.EFFECTIVE_BALANCE_INCREMENT);
    const sums = new Float64Array(positionOf(tree.nodes.length, PENDING));
    for (let index = tree.nodes.length - 1; index >= 0; index--) {
      const node = tree.nodes[index];
      if (blockValidity(node) === "invalid") continue;
      const [pending, empty, full] = [positionOf(index, PENDING), positionOf(index, EMPTY), positionOf(index, FULL)];
      sums[empty] += votes.at(empty);
      if (hasUsablePayload(node)) sums[full] += votes.at(full);
      sums[pending] = votes.at(pending) + sums[empty] + sums[full];
      if (node.parent !== undefined) sums[positionUnder(node.parent, node)] += sums[pending];
    }
    this.increments = sums;
  }

  attestationScore(node: TreeNode, variant: Variant = PENDING): bigint {
    return BigInt(this.increments[positionOf(node.index, variant)]) * this.increment;
  }

  weight(node: TreeNode, variant: Variant = PENDING): bigint {
    if (variant !== PENDING && node.slot + 1 === this.store.currentSlot) return 0n;
    this.boostedPositions ??= this.findBoostedPositions();
    const isBoosted = this.boostedPositions.has(positionOf(node.index, variant));
    const boost = isBoosted ? this.committeeFraction(this.store.spec.config.PROPOSER_SCORE_BOOST) : 0n;
    return this.attestationScore(node, variant) + boost;
  }

  committeeFraction(percent: number): bigint {
    const total = BigInt(Math.max(1, this.store.votes.totalIncrements)) * this.increment;
    return ((total / BigInt(this.store.spec.preset.SLOTS_PER_EPOCH)) * BigInt(percent)) / 100n;
  }

  isWeak(node: TreeNode): boolean {
    const { equivocators, stakes } = this.store.votes;
    let equivocating = 0;
    if (equivocators.size > 0) {
      for (const validator of node.slotAttesters ?? []) {
        if (equivocators.has(validator)) equivocating += stakes?.increments[validator] ?? 0;
      }
    }
    const weight = this.attestationScore(node) + BigInt(equivocating) * this.increment;
    return weight < this.committeeFraction(this.store.spec.config.REORG_HEAD_WEIGHT_THRESHOLD);
  }

  private findBoostedPositions(): Set<number> {
    const positions = new Set<number>();
    const { boosted } = this.store;
    if (boosted === undefined || !this.shouldApplyBoost(boosted)) return positions;
    for (let node: TreeNode | undefined = boosted; node !== undefined; node = node.parent) {
      positions.add(positionOf(node.index, PENDING));
      if (node.parent !== undefined) positions.add(positionUnder(node.parent, node));
    }
    return positions;
  }

  private shouldApplyBoost(boosted: TreeNode): boolean {
    const { parent } = boosted;
    if (blockValidity(boosted) === "invalid") return false;
    if (parent === undefined || !this.store.spec.traitsAt(boosted.slot).hasSeparatePayload) return true;
    if (parent.slot + 1 < boosted.slot || !this.isWeak(parent)) return true;
    return !equivocationsOf(this.store, parent).some((twin) => twin.timelyForPayloadCommittee);
  }
}

function positionUnder(parent: TreeNode, child: TreeNode): number {
  return positionOf(parent.index, child.buildsOnFull ? FULL : EMPTY);
}

/** Other blocks of the same slot and proposer. */
export function equivocationsOf({ tree }: Store, block: TreeNode): TreeNode[] {
  return tree.nodes.filter(
    (node) => node !== block && node.slot === block.slot && node.proposerIndex === block.proposerIndex,
  );
}
