import { toHex } from "@cresset/crypto";
import { GENESIS_SLOT } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { latestBlockRoot } from "@cresset/state-transition";
import { Batch, isSameId, type SlotAndRoot } from "@cresset/storage";
import { blockOf } from "../anchor.ts";
import type { HistoryFiller } from "../history/history-filler.ts";
import { despiteLosses, StateUnavailable } from "../states/state-errors.ts";
import { StoredStates } from "../states/stored-states.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { ARCHIVED_NAME } from "./cursors.ts";

const EPOCHS_BETWEEN_RECORDS = 64;
const EPOCHS_BETWEEN_LINES = 256;
/** One replay for a damaged state goes no further than a caller of the API could make it. */
const MAX_MENDING_SLOTS = 2048;

/** Gives every finalized epoch its state, by replaying from genesis, and replays those that are found damaged. */
export class Archiver {
  /** Its own, so that the bases of the head stay in memory. */
  private stored: StoredStates;
  private held: { readonly id: SlotAndRoot; readonly state: BeaconState } | undefined;
  private readonly damagedSlots = new Set<number>();
  private recordedEpoch: number;
  private replayed = 0;

  private constructor(
    private readonly context: VerificationContext,
    private readonly filler: HistoryFiller,
    /** Every epoch before it has its state. */
    public nextEpoch: number,
  ) {
    this.stored = new StoredStates(context);
    this.recordedEpoch = nextEpoch;
  }

  static async open(context: VerificationContext, filler: HistoryFiller): Promise<Archiver> {
    return new Archiver(context, filler, (await context.store.json<number>(ARCHIVED_NAME)) ?? 0);
  }

  get epochsLeft(): number {
    return Math.max(0, this.context.spec.epochAt(this.context.forkChoice.blocks[0].slot) + 1 - this.nextEpoch);
  }

  noteLoss({ slot }: SlotAndRoot): void {
    this.damagedSlots.add(slot);
    this.nextEpoch = Math.min(this.nextEpoch, this.context.spec.epochAt(slot));
  }

  /** Replays the states that were found damaged. One that cannot be had yet gets its turn among the epochs. */
  async mend(): Promise<void> {
    if (this.nextEpoch < this.recordedEpoch) await this.record();
    for (const slot of [...this.damagedSlots].sort((left, right) => left - right)) {
      this.damagedSlots.delete(slot);
      if (slot > this.context.forkChoice.blocks[0].slot) continue;
      await this.ensure(slot, MAX_MENDING_SLOTS).catch((error) => {
        if (!(error instanceof StateUnavailable)) throw error;
      });
    }
  }

  /** Says whether it got further. It cannot while blocks or the genesis state are missing. */
  async step(): Promise<boolean> {
    const { spec } = this.context;
    try {
      await this.mend();
      const epoch = this.nextEpoch;
      const slot = spec.startSlot(epoch);
      if (this.epochsLeft > 0 && (await this.hasBlocksUpTo(slot)) && (await this.ensure(slot, slot))) {
        if (this.nextEpoch === epoch) this.nextEpoch++;
        if (this.nextEpoch >= this.recordedEpoch + EPOCHS_BETWEEN_RECORDS) await this.record();
        return true;
      }
    } catch (error) {
      // A block is being fetched again, or the node is stopping.
      if (!(error instanceof StateUnavailable)) throw error;
    }
    if (this.epochsLeft === 0 && this.replayed > 1)
      this.context.log.info({ states: this.replayed }, "The archive is complete");
    if (this.epochsLeft === 0) this.replayed = 0;
    this.held = undefined;
    this.stored = new StoredStates(this.context);
    if (this.nextEpoch !== this.recordedEpoch) await this.record();
    return false;
  }

  private async record(): Promise<void> {
    const epoch = this.nextEpoch;
    await this.context.store.commit(new Batch().putJson(ARCHIVED_NAME, epoch));
    this.recordedEpoch = epoch;
  }

  /** Not every peer serves the genesis block, and its state gives it. */
  private async hasBlocksUpTo(slot: number): Promise<boolean> {
    const { filler, context } = this;
    const genesis = filler.gaps.length === 1 ? await this.stored.genesis() : undefined;
    if (genesis !== undefined && filler.gaps.at(0)?.root === genesis.root) {
      const block = blockOf({ state: await context.states.load(genesis) });
      if (block !== undefined) await filler.fill([block], []);
    }
    return filler.gaps.every(({ floor }) => floor >= slot);
  }

  /** Says whether the canonical state of `slot` is now stored. */
  private ensure(slot: number, maxSlots: number): Promise<boolean> {
    const { store, states, head } = this.context;
    return despiteLosses(async () => {
      const earlier = await this.stored.latestFinal(slot, maxSlots);
      if (earlier === undefined || earlier.slot === slot || slot === GENESIS_SLOT) return earlier !== undefined;
      const start =
        this.held !== undefined && isSameId(this.held.id, earlier)
          ? this.held.state
          : await this.stored.load(earlier, head().state);
      const blocks = await store.canonicalBlocks(earlier.slot + 1, slot + 1);
      const state = await states.replayer.run(earlier.root, start, blocks, slot);
      const { root } = blocks.at(-1) ?? earlier;
      // A block's root covers the root of its state.
      if (toHex(latestBlockRoot(state)) !== root) throw new Error(`the replay up to slot ${slot} gave a wrong state`);
      this.held = { id: await this.stored.save(root, state, earlier), state };
      const fields = { slot, epochsLeft: this.epochsLeft };
      if (++this.replayed % EPOCHS_BETWEEN_LINES === 2) this.context.log.info(fields, "Rebuilding old states");
      return true;
    });
  }
}
