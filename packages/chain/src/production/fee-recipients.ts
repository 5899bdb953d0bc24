import type { SlotClock } from "@cresset/spec";

/** A registration lasts for the rest of its epoch and this many more. */
export const EPOCHS_KEPT = 2;
/** About 50 MB. The largest operators attach some 50,000 validators to a node. */
const MAX_PROPOSERS = 250_000;

interface Registration {
  readonly address: Uint8Array;
  readonly epoch: number;
}

/** Where each proposer wants its fees, as its validator client has told us. */
export class FeeRecipients {
  private readonly registrations = new Map<number, Registration>();
  private sweptEpoch = 0;

  /** `fallback` is the node's own `--suggested-fee-recipient`. */
  constructor(
    private readonly slots: SlotClock,
    private readonly fallback?: Uint8Array,
  ) {}

  /** The validator need not exist yet. Says whether there was room. */
  register(validator: number, address: Uint8Array): boolean {
    this.dropExpired();
    this.registrations.delete(validator);
    if (this.registrations.size >= MAX_PROPOSERS) return false;
    this.registrations.set(validator, { address: new Uint8Array(address), epoch: this.slots.currentEpoch });
    return true;
  }

  /** By validator. */
  get all(): [number, Uint8Array][] {
    this.dropExpired();
    return [...this.registrations].map(([validator, { address }]) => [validator, address]);
  }

  get isEmpty(): boolean {
    return this.registrations.size === 0;
  }

  addressOf(validator: number): Uint8Array | undefined {
    return this.registeredBy(validator) ?? this.fallback;
  }

  registeredBy(validator: number): Uint8Array | undefined {
    this.dropExpired();
    return this.registrations.get(validator)?.address;
  }

  private dropExpired(): void {
    const { currentEpoch } = this.slots;
    if (currentEpoch === this.sweptEpoch) return;
    this.sweptEpoch = currentEpoch;
    for (const [validator, { epoch }] of this.registrations) {
      if (epoch + EPOCHS_KEPT < currentEpoch) this.registrations.delete(validator);
    }
  }
}
