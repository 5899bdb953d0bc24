// Which states are on disk. A mainnet state is over 300 MB, so there are few, and everything else is replayed:
// those of genesis and the anchor, the newest two that are finalized, and a handful on the way to the head.
import { ancestorAt, type Checkpoint } from "@cresset/fork-choice";
import { GENESIS_SLOT } from "@cresset/spec";
import { Batch, type SlotAndRoot } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { SerialQueue } from "../serial-queue.ts";

/** With the epochs that are not yet final, this bounds the replay after a crash. It is 51 minutes on mainnet. */
const EPOCHS_BETWEEN_STATES = 8;
/** Far behind the clock, epochs pass in seconds. */
const EPOCHS_BETWEEN_STATES_WHILE_SYNCING = 32;
const MAX_FINALIZED_STATES = 2;
const MAX_UNFINALIZED_STATES = 6;

/** Drops the state whose neighbours are closest, which spreads those that stay over the whole span. */
function mostRedundant(states: readonly SlotAndRoot[]): number {
  const gaps = states.slice(1, -2).map((_, index) => states[index + 2].slot - states[index].slot);
  return 1 + gaps.indexOf(Math.min(...gaps));
}

export class StateKeeper {
  private readonly queue = new SerialQueue();
  private consideredEpoch = -1;

  constructor(private readonly context: ChainContext) {}

  /** Stores the checkpoint state of the head's epoch if it is time for one. */
  async follow(head: ChainHead): Promise<void> {
    const { spec, clock, store, forkChoice } = this.context;
    const epoch = spec.epochAt(head.slot);
    if (epoch === this.consideredEpoch || this.queue.length > 0) return;
    this.consideredEpoch = epoch;
    const isOnHeadChain = ({ root, slot }: SlotAndRoot): boolean =>
      slot <= forkChoice.blocks[0].slot || ancestorAt(head.node, slot).root === root;
    const newest = store.states().findLast(isOnHeadChain);
    const isSyncing = clock.currentEpoch - epoch > EPOCHS_BETWEEN_STATES_WHILE_SYNCING;
    const interval = isSyncing ? EPOCHS_BETWEEN_STATES_WHILE_SYNCING : EPOCHS_BETWEEN_STATES;
    if (newest !== undefined && epoch - spec.epochAt(newest.slot) < interval) return;
    await this.queue.run(() => this.keep({ epoch, root: head.node.targetRoot }));
  }

  /** For a clean stop: with the finalized state on disk, the next start replays only what came after it. */
  async keepFinalized(): Promise<void> {
    const { states, forkChoice } = this.context;
    if (states.cached(states.idOfCheckpoint(forkChoice.finalized)) === undefined) return;
    await this.queue.run(() => this.keep(forkChoice.finalized));
  }

  private async keep(checkpoint: Checkpoint): Promise<void> {
    const { store, states, forkChoice } = this.context;
    const id = states.idOfCheckpoint(checkpoint);
    if (forkChoice.get(id.root) === undefined) return;
    if (store.states().some(({ root, slot }) => root === id.root && slot === id.slot)) return;
    const state = await states.at(id, "unlimited");
    await store.commit(new Batch().putState(await store.writeState(id, state.encode())));
    await this.dropSurplus();
  }

  private async dropSurplus(): Promise<void> {
    const { store, forkChoice, anchor } = this.context;
    const finalized: SlotAndRoot[] = [];
    const unfinalized: SlotAndRoot[] = [];
    const surplus: SlotAndRoot[] = [];
    for (const id of store.states()) {
      if (id.slot === GENESIS_SLOT || (id.root === anchor.root && id.slot === anchor.stateSlot)) continue;
      if (forkChoice.get(id.root) !== undefined) unfinalized.push(id);
      else if ((await store.latestCanonicalBlock(id.slot))?.root === id.root) finalized.push(id);
      else surplus.push(id);
    }
    surplus.push(...finalized.slice(0, -MAX_FINALIZED_STATES));
    while (unfinalized.length > MAX_UNFINALIZED_STATES)
      surplus.push(...unfinalized.splice(mostRedundant(unfinalized), 1));
    if (surplus.length > 0) await store.commit(surplus.reduce((batch, id) => batch.deleteState(id), new Batch()));
  }
}
