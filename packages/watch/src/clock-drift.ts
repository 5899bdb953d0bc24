// Aggregates leave at a fixed moment of the slot, so their arrival shows how our clock stands to the network's. Each
// peer has one voice, whatever it sends. The estimate is only ever shown: nothing in the node acts on it.
import { liveGauges } from "@cresset/chain";
import { type Cancel, RecentMap, type SlotClock, slotDeadlines } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";

const MIN_PEERS = 5;
const MAX_PEERS = 512;
const SAMPLES_PER_SLOT = 64;
const READINGS_KEPT = 8;
const SLOTS_TO_FORGET = 16;
/** An aggregate takes up to a second to be made and to reach us, and that looks like a clock that is ahead. */
const TRAVEL_ALLOWANCE_MS = 1000;
const MS_BETWEEN_WARNINGS = 5 * 60 * 1000;

interface Witness {
  samples: number[];
  /** One for each slot in which it was heard. */
  readings: number[];
  silentSlots: number;
}

function quantile(values: readonly number[], share: number): number {
  return values.toSorted((left, right) => left - right)[Math.floor(values.length * share)];
}

export class ClockDrift {
  /** How far our clock is ahead of the peers', with their messages' travel. Absent with too few peers. */
  offsetMs: number | undefined;
  private readonly witnesses = new RecentMap<string, Witness>(MAX_PEERS);
  private warnedAt: number | undefined;
  readonly close: Cancel;

  constructor(
    private readonly slots: SlotClock,
    private readonly logger: Logger,
    registry: Registry,
  ) {
    const gauge = liveGauges(registry);
    gauge(
      "cresset_clock_offset_seconds",
      "How far our clock seems ahead of the peers', with their messages' travel; 0 with too few peers",
      () => (this.offsetMs ?? 0) / 1000,
    );
    gauge("cresset_clock_wrong", "1 while the clock's offset is beyond what travel explains", () =>
      Number(this.errorMs !== undefined),
    );
    this.close = slots.everySlot(
      () => this.review(),
      0,
      () => this.witnesses.clear(),
    );
  }

  /** The offset, if it is too large for gossip's rules and for duties. */
  get errorMs(): number | undefined {
    const { offsetMs = 0 } = this;
    const tolerance = this.slots.spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY;
    return offsetMs < -tolerance || offsetMs > tolerance + TRAVEL_ALLOWANCE_MS ? offsetMs : undefined;
  }

  /** In a sentence for the operator. */
  get complaint(): string | undefined {
    const { errorMs } = this;
    if (errorMs === undefined) return undefined;
    const seconds = (Math.abs(errorMs) / 1000).toFixed(1);
    const problem =
      errorMs < 0
        ? `is at least ${seconds} s behind its peers'`
        : `is about ${seconds} s ahead of its peers', or its link is that slow`;
    return `This machine's clock ${problem}`;
  }

  noteAggregate(peer: string, slot: number): void {
    const { spec } = this.slots;
    if (!Number.isSafeInteger(slot)) return;
    this.note(peer, this.slots.elapsedIn(slot) - slotDeadlines(spec, spec.forkAtSlot(slot)).aggregate);
  }

  /** A node whose clock is more than a slot behind keeps no peer, and has only their handshakes to go by. */
  noteHead(peer: string, slot: number): void {
    if (Number.isSafeInteger(slot)) this.note(peer, this.slots.elapsedIn(slot));
  }

  private note(peer: string, lateness: number): void {
    const witness = this.witnesses.get(peer) ?? { samples: [], readings: [], silentSlots: 0 };
    if (witness.samples.length === 0) this.witnesses.set(peer, witness);
    if (witness.samples.length < SAMPLES_PER_SLOT) witness.samples.push(lateness);
  }

  private review(): void {
    for (const [peer, witness] of this.witnesses) {
      if (witness.samples.length > 0) {
        // The early ones have travelled least, but the very earliest come from senders with wrong clocks.
        const readings = [...witness.readings, quantile(witness.samples, 1 / 4)].slice(-READINGS_KEPT);
        Object.assign(witness, { samples: [], readings, silentSlots: 0 });
      } else if (++witness.silentSlots > SLOTS_TO_FORGET) {
        this.witnesses.delete(peer);
      }
    }
    const voices = [...this.witnesses.values()].map(({ readings }) => quantile(readings, 1 / 2));
    this.offsetMs = voices.length < MIN_PEERS ? undefined : quantile(voices, 1 / 2);
    this.report(voices.length);
  }

  private report(peers: number): void {
    const { complaint, warnedAt, offsetMs } = this;
    const now = this.slots.clock.now();
    if (complaint !== undefined && (warnedAt === undefined || Math.abs(now - warnedAt) >= MS_BETWEEN_WARNINGS)) {
      this.warnedAt = now;
      this.logger.warn({ offsetMs, peers }, `${complaint}. Check its time service`);
    } else if (complaint === undefined && warnedAt !== undefined && offsetMs !== undefined) {
      this.warnedAt = undefined;
      this.logger.info({ offsetMs, peers }, "The clock agrees with the peers' again");
    }
  }
}
