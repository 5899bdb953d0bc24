import type { Chain } from "@cresset/chain";
import type { Cancel } from "@cresset/spec";
import { targetTurnout } from "@cresset/state-transition";
import { Gauge, type Registry } from "prom-client";

const EPOCHS_KEPT = 32;
/** After the slot's block, whose import has worked the figures out already. */
const SHARE_OF_SLOT = 0.95;

/** The share of stake that has voted for each recent epoch's target. */
export class Turnout {
  private readonly shares = new Map<number, number>();
  readonly close: Cancel;

  constructor(
    private readonly chain: Chain,
    registry: Registry,
  ) {
    const gauge: Gauge<"epoch"> = new Gauge({
      name: "cresset_target_participation_ratio",
      help: "The share of stake that has voted for the target of the head's previous and current epoch",
      labelNames: ["epoch"],
      registers: [registry],
      collect: () => {
        for (const [epoch, share] of Object.entries(targetTurnout(chain.head.state))) gauge.set({ epoch }, share);
      },
    });
    this.close = chain.clock.everySlot(
      () => this.update(),
      Math.floor(SHARE_OF_SLOT * chain.spec.config.SLOT_DURATION_MS),
    );
  }

  /** Oldest first. The last two may still grow. */
  get byEpoch(): { epoch: number; share: number }[] {
    return [...this.shares].map(([epoch, share]) => ({ epoch, share })).sort((left, right) => left.epoch - right.epoch);
  }

  private update(): void {
    const { state } = this.chain.head;
    const { previous, current } = targetTurnout(state);
    if (state.epoch > 0) this.shares.set(state.epoch - 1, previous);
    this.shares.set(state.epoch, current);
    for (const epoch of this.shares.keys()) {
      if (epoch > state.epoch || epoch <= state.epoch - EPOCHS_KEPT) this.shares.delete(epoch);
    }
  }
}
