// Stores the state that begins each epoch, so that a restart replays at most an epoch of blocks.
import { ancestorAt, type Checkpoint } from "@cresset/fork-choice";
import { SerialQueue } from "@cresset/spec";
import { isSameId, type SlotAndRoot } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { stateKey } from "./state-cache.ts";

/** Far behind the clock, epochs pass in seconds. */
const EPOCHS_BETWEEN_STATES_WHILE_SYNCING = 16;
const EPOCHS_BEHIND_WHILE_SYNCING = 32;

export class StateKeeper {
  /** Whatever removes states takes its turn here too, lest it remove the base of one that is being written. */
  readonly turns = new SerialQueue();
  private considered = "";
  private isFollowing = false;

  constructor(private readonly context: ChainContext) {}

  async follow(head: ChainHead): Promise<void> {
    const { spec, clock, states, retention } = this.context;
    const epoch = spec.epochAt(head.slot);
    const id = states.idOfCheckpoint({ epoch, root: head.node.targetRoot });
    if (stateKey(id) === this.considered || this.isFollowing) return;
    const isSyncing = clock.currentEpoch - epoch > EPOCHS_BEHIND_WHILE_SYNCING && !retention.archive;
    this.isFollowing = true;
    try {
      await this.turns.run(() => this.keep(id, isSyncing ? spec.startSlot(EPOCHS_BETWEEN_STATES_WHILE_SYNCING) : 0));
      this.considered = stateKey(id);
    } finally {
      this.isFollowing = false;
    }
  }

  /** Stores all that a start reads, as far as it is in memory. For a clean stop, and after a state was lost. */
  async keepAll(head: ChainHead): Promise<void> {
    const { states, forkChoice } = this.context;
    const checkpoints: Checkpoint[] = [forkChoice.finalized, forkChoice.justified];
    const ids = [...checkpoints.map((each) => states.idOfCheckpoint(each)), { root: head.root, slot: head.state.slot }];
    this.considered = "";
    await this.turns.run(async () => {
      await states.listStored();
      for (const id of ids) if (states.cached(id) !== undefined) await this.keep(id, 0);
    });
  }

  private async keep(id: SlotAndRoot, minDistance: number): Promise<void> {
    const { states, forkChoice } = this.context;
    const node = forkChoice.get(id.root);
    if (node === undefined || states.onDisk.some((each) => isSameId(each, id))) return;
    const earlier =
      states.onDisk.findLast(({ root, slot }) => slot < id.slot && ancestorAt(node, slot).root === root) ??
      (await states.stored.latestFinal(Math.min(forkChoice.blocks[0].slot, id.slot - 1)));
    if (earlier !== undefined && id.slot - earlier.slot < minDistance) return;
    // Finality may have overtaken it meanwhile.
    if (forkChoice.get(id.root) === undefined) return;
    const entry = await states.stored.save(id.root, await states.at(id, "unlimited"), earlier);
    states.onDisk = [...states.onDisk, entry].sort((left, right) => left.slot - right.slot);
  }
}
