// Who has already sent what, for the gossip rules that let each message through once.
import type { BitArray } from "@cresset/spec";
import { covers } from "./bits.ts";
import { ByPeriod } from "./by-period.ts";

/** One bit for each validator: 290 KB for all of mainnet. */
export class ValidatorSet {
  private bits = new Uint8Array(0);

  has(validator: number): boolean {
    const byte = this.bits[Math.floor(validator / 8)] ?? 0;
    return (byte & (1 << (validator % 8))) !== 0;
  }

  /** Only for a validator that exists. */
  add(validator: number): void {
    const byte = Math.floor(validator / 8);
    if (byte >= this.bits.length) {
      const grown = new Uint8Array(Math.max(byte + 1, this.bits.length * 2));
      grown.set(this.bits);
      this.bits = grown;
    }
    this.bits[byte] |= 1 << (validator % 8);
  }

  delete(validator: number): void {
    if (this.has(validator)) this.bits[Math.floor(validator / 8)] ^= 1 << (validator % 8);
  }
}

export class SeenValidators {
  private readonly periods = new ByPeriod(() => new ValidatorSet());

  has(period: number, validator: number): boolean {
    return this.periods.get(period)?.has(validator) ?? false;
  }

  /** Only for a validator that exists. */
  add(period: number, validator: number): void {
    this.periods.obtain(period).add(validator);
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

  /** Gives the seats that none before has had. */
  add(slot: number, key: string, bits: BitArray): number[] {
    const keys = this.slots.obtain(slot);
    const fresh = bits.clone();
    for (const { uint8Array: seen } of keys.get(key) ?? []) {
      for (let at = 0; at < seen.length; at++) fresh.uint8Array[at] &= ~seen[at];
    }
    keys.set(key, [...(keys.get(key) ?? []).filter((seen) => !covers(bits, seen)), bits.clone()]);
    return fresh.getTrueBitIndexes();
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
