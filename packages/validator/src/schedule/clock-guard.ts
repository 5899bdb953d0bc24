// One signature with a clock that is far ahead would bar the key until the real time has caught up. So a slot counts
// only if it follows closely on one that has counted, or on a head that the nodes have.
import type { SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { NodeSet } from "../nodes/node-set.ts";

/** Longer than a live chain goes without a block. It is also the most that a wrong clock can cost. */
const MAX_LEAD_MS = 15 * 60_000;

export class ClockGuard {
  private trustedSlot: number;
  private warnedIn: number | undefined;

  constructor(
    private readonly slotClock: SlotClock,
    private readonly nodes: NodeSet,
    private readonly logger: Logger,
    private readonly trustsStart: boolean,
  ) {
    this.trustedSlot = trustsStart ? slotClock.currentSlot : 0;
  }

  /** `checks` are the nodes' health checks that are under way. It waits for them only while it has to. */
  async accepts(slot: number, checks: readonly Promise<void>[]): Promise<boolean> {
    const open = new Set(checks);
    while (!this.isPlausible(slot) && open.size > 0) {
      await Promise.race([...open].map((check) => check.then(() => open.delete(check))));
    }
    if (!this.isPlausible(slot)) return this.refuse(slot);
    this.trustedSlot = Math.max(this.trustedSlot, slot);
    this.warnedIn = undefined;
    return true;
  }

  /** The latest that a quorum of nodes has reached. */
  private get headSlot(): number | undefined {
    const heads = this.nodes.all.flatMap(({ headSlot }) => headSlot ?? []).sort((left, right) => right - left);
    return heads.at(this.nodes.quorum - 1);
  }

  private isPlausible(slot: number): boolean {
    const lead = slot - Math.max(this.trustedSlot, this.headSlot ?? 0);
    return lead * this.slotClock.spec.config.SLOT_DURATION_MS <= MAX_LEAD_MS;
  }

  private refuse(slot: number): false {
    const [epoch, { headSlot }] = [this.slotClock.spec.epochAt(slot), this];
    if (this.warnedIn === epoch) return false;
    this.warnedIn = epoch;
    const cause =
      headSlot === undefined
        ? "Too few beacon nodes answer to confirm the time, so nothing is signed"
        : "The clock is far ahead of the chain, so nothing is signed. Check the system's time, and that the nodes " +
          `have synced. If the chain itself has halted, restart${this.trustsStart ? "" : " with --trust-clock"}`;
    this.logger.warn({ slot, headSlot }, cause);
    return false;
  }
}
