// What the operator is told while the node catches up.
import type { BlobClaim } from "@cresset/chain";
import type { SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import { Progress } from "./progress.ts";
import type { SyncStatus } from "./sync.ts";

/** A stall between two rounds of range sync is no news. The caller's line for each slot shows a lasting one. */
const MAX_PAUSE_MS = 30_000;
const WARN_EVERY_MS = 30_000;

export class CatchUpLog {
  private readonly progress: Progress;
  private round: { readonly fromSlot: number; seenAt: number } | undefined;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly logger: Logger,
    private readonly slotClock: SlotClock,
  ) {
    this.progress = new Progress({ logger, clock: slotClock.clock, task: "Catching up", unit: "slots" });
  }

  follow({ state, ...figures }: SyncStatus): void {
    const now = this.slotClock.clock.now();
    const { headSlot, targetSlot = headSlot } = figures;
    if (state === "syncing") {
      if (this.round === undefined) this.logger.info(figures, "Catching up with peers");
      this.round = { fromSlot: Math.min(headSlot, this.round?.fromSlot ?? headSlot), seenAt: now };
      const goal = Math.max(headSlot, Math.min(targetSlot, this.slotClock.currentSlot));
      this.progress.update(headSlot - this.round.fromSlot, goal - this.round.fromSlot, { headSlot });
    } else if (this.round !== undefined && state === "synced") {
      this.end();
      this.round = undefined;
      this.logger.info(figures, "Caught up");
    } else if (this.round !== undefined && now - this.round.seenAt >= MAX_PAUSE_MS) this.end();
  }

  noteShortage({ slot, root }: BlobClaim, indices: readonly number[]): void {
    const now = this.slotClock.clock.now();
    if (now - this.warnedAt < WARN_EVERY_MS) return;
    this.warnedAt = now;
    const fields = { slot, root, missing: indices.join(",") };
    this.logger.warn(fields, "No peer serves some of a block's columns or blobs. Sync goes on when one does");
  }

  end(): void {
    this.progress.end();
  }
}
