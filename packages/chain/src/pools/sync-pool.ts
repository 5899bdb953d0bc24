import { aggregateSignatures, fromHex, type Hex, toHex } from "@cresset/crypto";
import {
  BitArray,
  type Spec,
  SYNC_COMMITTEE_SUBNET_COUNT,
  syncSubcommitteeSize,
  type Value,
  widen,
} from "@cresset/spec";
import { Aggregator } from "./aggregator.ts";
import { joinBits } from "./bits.ts";
import { ByPeriod } from "./by-period.ts";

/** Verified sync messages and contributions. Each seat and each aggregator adds one a slot, which is the bound. */
export class SyncPool {
  private readonly slots = new ByPeriod(() => new Map<string, Aggregator>());

  constructor(private readonly spec: Spec) {}

  signaturesOf(slot: number, blockRoot: Hex, subcommittee: number): Aggregator {
    const aggregators = this.slots.obtain(slot);
    const key = `${blockRoot}:${subcommittee}`;
    const aggregator = aggregators.get(key) ?? new Aggregator(syncSubcommitteeSize(this.spec));
    aggregators.set(key, aggregator);
    return aggregator;
  }

  bestContribution(slot: number, blockRoot: Hex, subcommittee: number): Value<"SyncCommitteeContribution"> | undefined {
    const best = this.slots.get(slot)?.get(`${blockRoot}:${subcommittee}`)?.best();
    if (best === undefined) return undefined;
    return {
      slot: widen(slot),
      beaconBlockRoot: fromHex(blockRoot),
      subcommitteeIndex: widen(subcommittee),
      aggregationBits: best.bits,
      signature: best.signature,
    };
  }

  /** All that was signed for `blockRoot` in `slot`, for the block of the slot after. */
  syncAggregate(slot: number, blockRoot: Hex): Value<"SyncAggregate"> {
    const parts = Array.from({ length: SYNC_COMMITTEE_SUBNET_COUNT }, (_, subcommittee) =>
      this.bestContribution(slot, blockRoot, subcommittee),
    );
    const nobody = BitArray.fromBitLen(syncSubcommitteeSize(this.spec));
    return {
      syncCommitteeBits: joinBits(parts.map((part) => part?.aggregationBits ?? nobody)),
      syncCommitteeSignature: aggregateSignatures(parts.flatMap((part) => (part ? [part.signature] : []))),
    };
  }

  /** The best contribution of all that is held. */
  contributions(): Value<"SyncCommitteeContribution">[] {
    return this.slots.entries().flatMap(([slot, aggregators]) =>
      [...aggregators.keys()].flatMap((key) => {
        const [root, subcommittee] = key.split(":");
        return this.bestContribution(slot, toHex(fromHex(root)), Number(subcommittee)) ?? [];
      }),
    );
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
