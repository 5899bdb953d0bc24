// The fast confirmation rule. The specification's store forgets nothing; here, whatever has been pruned is too old to
// confirm anything, so the rule falls back on the finalized block.
import type { Hex } from "@cresset/crypto";
import { ancestorAt, type Checkpoint, sameCheckpoint, type TreeNode } from "../block-node.ts";
import type { Store } from "../store.ts";
import { type AttestersOf, type Balances, Support } from "./support.ts";

export interface ConfirmationInputs {
  /** Of the states of `previousObserved` and `currentObserved`. */
  readonly previous: Balances;
  readonly current: Balances;
  /** Of the head's state, in the current epoch. The committees are its too. */
  readonly pulledUp: Balances;
  readonly attestersOf: AttestersOf;
}

function descendsFrom(block: TreeNode, ancestor: TreeNode): boolean {
  return ancestorAt(block, ancestor.slot) === ancestor;
}

/** Oldest first, and without `base`. Empty if that is no ancestor. */
function chainAbove(base: TreeNode, tip: TreeNode): TreeNode[] {
  const chain: TreeNode[] = [];
  let block: TreeNode | undefined = tip;
  for (; block !== undefined && block.slot > base.slot; block = block.parent) chain.push(block);
  return block === base ? chain.reverse() : [];
}

export class FastConfirmation {
  confirmedRoot: Hex;
  previousObserved: Checkpoint;
  currentObserved: Checkpoint;
  greatestUnrealized: Checkpoint;
  previousSlotHead: Hex;
  currentSlotHead: Hex;

  constructor(private readonly store: Store) {
    const { finalized } = store;
    this.confirmedRoot = finalized.root;
    this.previousObserved = finalized;
    this.currentObserved = finalized;
    this.greatestUnrealized = finalized;
    this.previousSlotHead = finalized.root;
    this.currentSlotHead = finalized.root;
  }

  /** Once in each slot, before votes are due. */
  beginSlot(head: Hex): void {
    const { spec, currentSlot, unrealizedJustified } = this.store;
    [this.previousSlotHead, this.currentSlotHead] = [this.currentSlotHead, head];
    if ((currentSlot + 1) % spec.preset.SLOTS_PER_EPOCH === 0) this.greatestUnrealized = unrealizedJustified;
    if (this.isEpochStart)
      [this.previousObserved, this.currentObserved] = [this.currentObserved, this.greatestUnrealized];
  }

  /** `get_latest_confirmed`. Without inputs, as for a head from before the previous epoch, only finality counts. */
  confirm(inputs: ConfirmationInputs | undefined): void {
    const { store } = this;
    const head = store.tree.get(this.currentSlotHead);
    const finalized = store.tree.require(store.finalized.root);
    if (inputs === undefined || head === undefined) {
      this.confirmedRoot = finalized.root;
      return;
    }
    const held = store.tree.get(this.confirmedRoot);
    const isKept =
      held !== undefined &&
      this.isRecent(held) &&
      descendsFrom(head, held) &&
      (!this.isEpochStart || this.isStillSafe(held, new Support(store, inputs.previous, inputs.attestersOf)));
    let confirmed = isKept ? held : finalized;

    const observed = store.tree.get(this.currentObserved.root);
    const mayRestart = this.isEpochStart && sameCheckpoint(this.currentObserved, head.unrealizedJustified);
    if (mayRestart && observed && this.epochOf(observed) + 1 === this.epoch && confirmed.slot < observed.slot) {
      confirmed = observed;
    }
    this.confirmedRoot = (this.isRecent(confirmed) ? this.advance(confirmed, head, inputs) : confirmed).root;
  }

  private get epoch(): number {
    return this.store.spec.epochAt(this.store.currentSlot);
  }

  private get isEpochStart(): boolean {
    return this.store.currentSlot % this.store.spec.preset.SLOTS_PER_EPOCH === 0;
  }

  private epochOf({ slot }: TreeNode): number {
    return this.store.spec.epochAt(slot);
  }

  private isRecent(block: TreeNode): boolean {
    return this.epochOf(block) + 1 >= this.epoch;
  }

  private hasRecentSource(block: TreeNode): boolean {
    const source = this.epochOf(block) < this.epoch ? block.unrealizedJustified : block.justified;
    return source.epoch + 2 >= this.epoch;
  }

  private justifiesPreviousEpoch(block: TreeNode): boolean {
    return block.unrealizedJustified.epoch + 1 >= this.epoch;
  }

  /** `is_confirmed_chain_safe` */
  private isStillSafe(confirmed: TreeNode, support: Support): boolean {
    const { spec, tree } = this.store;
    const observed = this.currentObserved;
    if (ancestorAt(confirmed, spec.startSlot(observed.epoch)).root !== observed.root) return false;
    let base = tree.require(observed.root);
    if (observed.epoch + 1 < this.epoch) {
      const boundary = tree.require(ancestorAt(confirmed, spec.startSlot(this.epoch - 1)).root);
      base = this.isRecent(boundary) ? (boundary.parent ?? boundary) : boundary;
    }
    return chainAbove(base, confirmed).every((block) => support.confirms(block));
  }

  /** `find_latest_confirmed_descendant` */
  private advance(from: TreeNode, head: TreeNode, inputs: ConfirmationInputs): TreeNode {
    const { store, epoch, isEpochStart } = this;
    const support = new Support(store, inputs.current, inputs.attestersOf);
    const target = { epoch, root: ancestorAt(head, store.spec.startSlot(epoch)).root };
    let known: ReturnType<Support["outlook"]> | undefined;
    const outlook = (): ReturnType<Support["outlook"]> => {
      known ??= new Support(store, inputs.pulledUp, inputs.attestersOf).outlook(target);
      return known;
    };
    const hasNoRival = (): boolean =>
      sameCheckpoint(target, store.unrealizedJustified) || outlook().tripled > outlook().total;

    let confirmed = from;
    const previousHead = store.tree.get(this.previousSlotHead);
    if (previousHead && this.epochOf(confirmed) + 1 === epoch && this.hasRecentSource(previousHead)) {
      const isJustifying = this.justifiesPreviousEpoch(previousHead) || this.justifiesPreviousEpoch(head);
      for (const block of isEpochStart || (isJustifying && hasNoRival()) ? chainAbove(confirmed, head) : []) {
        if (this.epochOf(block) === epoch || !descendsFrom(previousHead, block) || !support.confirms(block)) break;
        confirmed = block;
      }
    }
    if (!isEpochStart && !this.justifiesPreviousEpoch(head)) return confirmed;

    let tentative = confirmed;
    for (const block of chainAbove(confirmed, head)) {
      const entersEpoch = this.epochOf(block) > this.epochOf(tentative);
      if ((entersEpoch && outlook().tripled < 2n * outlook().total) || !support.confirms(block)) break;
      tentative = block;
    }
    const isSafe =
      this.epochOf(tentative) === epoch || (this.hasRecentSource(tentative) && (isEpochStart || hasNoRival()));
    return isSafe ? tentative : confirmed;
  }
}
