// The store's housekeeping. It works in small steps, none of which holds the writer, so no import waits for it.
import { type Cancel, SerialQueue } from "@cresset/spec";
import { Batch, unlessDamaged } from "@cresset/storage";
import type { BackgroundWork } from "../background-work.ts";
import type { HistoryFiller } from "../history/history-filler.ts";
import { saveShufflings } from "../states/saved-shufflings.ts";
import type { StateKeeper } from "../states/state-keeper.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { Archiver } from "./archiver.ts";
import { pruneBlocks } from "./block-pruning.ts";
import { ARCHIVED_NAME } from "./cursors.ts";
import { fileFinalized, slimSegment } from "./filing.ts";
import { keepSpares, pruneStates } from "./state-pruning.ts";

/** Replaying an epoch holds the main thread for up to a second, so it begins only after a slot's block and votes. */
const QUIET_SHARES_OF_SLOT = { from: 0.4, to: 0.85 };
const EPOCHS_BETWEEN_SLIMMING_ROUNDS = 8;

export class Upkeep {
  private readonly turns = new SerialQueue();
  private readonly replays = new SerialQueue();
  private tidiedFor = "";
  private hasLostState = false;
  private slimming = { segment: 0, fromSlot: 0 };

  private constructor(
    private readonly context: VerificationContext,
    private readonly filler: HistoryFiller,
    private readonly keeper: StateKeeper,
    readonly archiver: Archiver | undefined,
  ) {}

  static async open(context: VerificationContext, filler: HistoryFiller, keeper: StateKeeper): Promise<Upkeep> {
    const { store, retention } = context;
    if (!retention.archive && (await store.metadata(ARCHIVED_NAME)))
      await store.commit(new Batch().deleteMetadata(ARCHIVED_NAME));
    return new Upkeep(context, filler, keeper, retention.archive ? await Archiver.open(context, filler) : undefined);
  }

  start(background: BackgroundWork): Cancel {
    const { spec, clock, events, store } = this.context;
    const tidy = (): void => {
      if (this.turns.length < 2) background.start("Could not tidy the database", this.tidy());
    };
    const isQuiet = (): boolean => {
      const share = clock.elapsedIn(clock.currentSlot) / spec.config.SLOT_DURATION_MS;
      return share >= QUIET_SHARES_OF_SLOT.from && share < QUIET_SHARES_OF_SLOT.to;
    };
    const inQuietTime = (): void => {
      if (store.disk.trouble !== undefined) return;
      tidy();
      if (this.replays.length > 0) return;
      background.start(
        "Could not save the shufflings",
        this.replays.run(() => saveShufflings(this.context, this.context.head().state.epoch)),
      );
      background.start(
        "Could not add to the archive",
        this.replays.run(() => this.slimNext().then(() => this.archiveWhile(isQuiet))),
      );
    };
    const cancels = [
      events.on("finalized", tidy),
      clock.everySlot(inQuietTime, Math.ceil(QUIET_SHARES_OF_SLOT.from * spec.config.SLOT_DURATION_MS)),
      store.damage.onFinding(({ kind, state }) => {
        if (kind === "spare" || state !== undefined) this.tidiedFor = "";
        if (state === undefined) return;
        this.hasLostState = true;
        this.archiver?.noteLoss(state);
      }),
    ];
    // A new anchor gets its spare at once. All else can wait for a quiet moment.
    background.start(
      "Could not copy a state",
      this.turns.run(() => unlessDamaged(keepSpares(this.context))),
    );
    return () => {
      for (const cancel of cancels) cancel();
    };
  }

  /** Files what is final, and prunes what has expired. */
  tidy(onStep?: (steps: number) => void): Promise<void> {
    const { context, filler, keeper } = this;
    const { forkChoice, states, closing } = context;
    return this.turns.run(async () => {
      if (this.hasLostState) await keeper.keepAll(context.head());
      this.hasLostState = false;
      const occasion = `${forkChoice.blocks[0].root} ${states.onDisk.at(-1)?.slot}`;
      if (occasion === this.tidiedFor) return;
      let steps = [
        () => filler.turns.run(() => fileFinalized(context)),
        () => filler.turns.run(() => pruneBlocks(context, filler)),
        () => keeper.turns.run(() => pruneStates(context)),
        () => keepSpares(context).then(() => false),
      ];
      for (let round = 0; steps.length > 0 && !closing.aborted; round++) {
        onStep?.(round);
        const unfinished: typeof steps = [];
        for (const step of steps) if (await unlessDamaged(step())) unfinished.push(step);
        steps = unfinished;
      }
      if (!this.hasLostState) this.tidiedFor = occasion;
    });
  }

  /** Replays states for the archive for as long as it can get further. */
  async archiveWhile(mayGoOn: () => boolean): Promise<void> {
    let hasMore = this.archiver !== undefined;
    while (hasMore && !this.context.closing.aborted && mayGoOn()) hasMore = (await this.archiver?.step()) ?? false;
  }

  /** Offers the engine the transactions of the first segment from `fromSlot` on. Gives that segment, if there is one. */
  async slimFrom(fromSlot: number): Promise<number | undefined> {
    const { store, payloads } = this.context;
    const [segment] = (payloads.prunes && (await store.history.index.segments(fromSlot, undefined, 1)).at(0)) || [];
    if (segment !== undefined) await slimSegment(this.context, segment);
    return segment;
  }

  private async slimNext(): Promise<void> {
    const { spec, clock } = this.context;
    if (clock.currentSlot < this.slimming.fromSlot) return;
    const segment = await this.slimFrom(this.slimming.segment);
    const nextRound = { segment: 0, fromSlot: clock.currentSlot + spec.startSlot(EPOCHS_BETWEEN_SLIMMING_ROUNDS) };
    this.slimming = segment === undefined ? nextRound : { segment: segment + 1, fromSlot: 0 };
  }
}
