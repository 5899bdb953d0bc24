// Who has already sent what, for the gossip rules that let each message through once.
import type { BitArray } from "@cresset/spec";
import { covers } from "./bits.ts";
import { ByPeriod } from "./by-period.ts";

/** One bit for each validator and period: 290 KB for all of mainnet. */
export class SeenValidators {
  private readonly periods = new ByPeriod(() => ({ bits: new Uint8Array(0) }));

  has(period: number, validator: number): boolean {
    const byte = this.periods.get(period)?.bits[Math.floor(validator / 8)] ?? 0;
    return (byte & (1 << (validator % 8))) !== 0;
  }

  /** Only for a validator that exists. */
  add(period: number, validator: number): void {
    const seen = this.periods.obtain(period);
    const byte = Math.floor(validator / 8);
    if (byte >= seen.bits.length) {
      const grown = new Uint8Array(Math.max(byte + 1, seen.bits.length * 2));
      grown.set(seen.bits);
      seen.bits = grown;
    }
    seen.bits[byte] |= 1 << (validator % 8);
  }

  dropBefore(period: number): void {
    this.periods.dropBefore(period);
  }
}

/** The bitfields of accepted aggregates. Each aggregator gets one through, which is the bound. */
export class SeenAggregates {
  private readonly slots = new ByPeriod(() => new Map<string, BitArray[]>());

  covers(slot: number, key: string, bits: BitArray): boolean {
    return (this.slots.get(slot)?.get(key) ?? []).some((seen) => covers(seen, bits));
  }

  add(slot: number, key: string, bits: BitArray): void {
    const keys = this.slots.obtain(slot);
    keys.set(key, [...(keys.get(key) ?? []).filter((seen) => !covers(bits, seen)), bits.clone()]);
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
