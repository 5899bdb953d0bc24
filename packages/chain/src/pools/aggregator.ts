import { aggregateSignatures } from "@cresset/crypto";
import { BitArray } from "@cresset/spec";
import { countBits } from "@cresset/state-transition";
import { covers, overlaps } from "./bits.ts";

/** A committee has about 16 aggregators, and most of their aggregates cover one another. */
const MAX_AGGREGATES = 8;

interface Aggregate {
  readonly bits: BitArray;
  readonly signature: Uint8Array;
  readonly count: number;
}

/** What each seat's signature is worth. */
export type SeatValues = Uint32Array;

/** Signatures that can be summed, since no seat is in two of them. */
export interface Selection {
  readonly bits: BitArray;
  readonly signatures: readonly Uint8Array[];
  readonly value: number;
}

/** One committee's verified signatures of one message. Nothing is summed before it is asked for. */
export class Aggregator {
  /** The largest first. None covers another. */
  private aggregates: Aggregate[] = [];
  /** By seat, for those that the largest aggregate lacks. */
  private readonly singles = new Map<number, Uint8Array>();

  constructor(readonly seats: number) {}

  addSingle(seat: number, signature: Uint8Array): void {
    // Copies, here and below, since a decoded field may be a view of a whole network message.
    if (!this.aggregates.at(0)?.bits.get(seat)) this.singles.set(seat, new Uint8Array(signature));
  }

  addAggregate(bits: BitArray, signature: Uint8Array): void {
    if (this.aggregates.some((held) => covers(held.bits, bits))) return;
    const added = { bits: bits.clone(), signature: new Uint8Array(signature), count: countBits(bits.uint8Array) };
    this.aggregates = [...this.aggregates.filter((held) => !covers(bits, held.bits)), added]
      .sort((left, right) => right.count - left.count)
      .slice(0, MAX_AGGREGATES);
    for (const seat of this.singles.keys()) if (this.aggregates[0].bits.get(seat)) this.singles.delete(seat);
  }

  /** Greedily, the most valuable aggregate, then whatever fits beside it and adds value. */
  select(values: SeatValues): Selection {
    const bits = BitArray.fromBitLen(this.seats);
    const signatures: Uint8Array[] = [];
    let total = 0;
    const wanted = wantedSeats(values);
    const ranked = this.aggregates.map((aggregate) => ({ aggregate, value: worthOf(aggregate.bits, wanted, values) }));
    for (const { aggregate, value } of ranked.sort((left, right) => right.value - left.value)) {
      if (value === 0 || overlaps(bits, aggregate.bits)) continue;
      bits.mergeOrWith(aggregate.bits);
      signatures.push(aggregate.signature);
      total += value;
    }
    for (const [seat, signature] of this.singles) {
      const value = values[seat];
      if (value === 0 || bits.get(seat)) continue;
      bits.set(seat, true);
      signatures.push(signature);
      total += value;
    }
    return { bits, signatures, value: total };
  }

  /** An aggregate of as many seats as we can join. The sum is kept, in the place of its parts. */
  best(): Aggregate {
    if (this.singles.size === 0 && this.aggregates.length === 1) return this.aggregates[0];
    const { bits, signatures, value } = this.select(new Uint32Array(this.seats).fill(1));
    const signature = aggregateSignatures(signatures);
    this.addAggregate(bits, signature);
    return { bits, signature, count: value };
  }

  /** Gives back the memory of the single signatures. */
  compact(): void {
    if (this.singles.size > 0) this.best();
  }
}

/** Of an older slot, the chain holds nearly every vote already. */
function wantedSeats(values: SeatValues): number[] {
  const seats: number[] = [];
  for (let seat = 0; seat < values.length; seat++) if (values[seat] > 0) seats.push(seat);
  return seats;
}

function worthOf({ uint8Array: bytes }: BitArray, seats: readonly number[], values: SeatValues): number {
  let total = 0;
  for (const seat of seats) total += values[seat] * ((bytes[seat >> 3] >> (seat & 7)) & 1);
  return total;
}
