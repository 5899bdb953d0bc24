import { type Hex, toHex } from "@cresset/crypto";
import { narrow, type Spec, type Value } from "@cresset/spec";
import { Aggregator } from "./aggregator.ts";
import { ByPeriod } from "./by-period.ts";

type Data = Value<"PayloadAttestationData">;

/** Verified votes of the payload committee. Each member adds one a slot, which is the bound. */
export class PayloadVotePool {
  private readonly slots = new ByPeriod(() => new Map<string, { data: Data; signatures: Aggregator }>());

  constructor(private readonly spec: Spec) {}

  signaturesOf(data: Data): Aggregator {
    const votes = this.slots.obtain(narrow(data.slot));
    const key = `${toHex(data.beaconBlockRoot)}:${data.payloadPresent}:${data.blobDataAvailable}`;
    const vote = votes.get(key) ?? {
      data: this.spec.types.gloas.PayloadAttestationData.clone(data),
      signatures: new Aggregator(this.spec.preset.PTC_SIZE),
    };
    votes.set(key, vote);
    return vote.signatures;
  }

  get heldSlots(): number[] {
    return this.slots.entries().map(([slot]) => slot);
  }

  /** One aggregate for each different vote of `slot`, the largest first. */
  aggregates(slot: number, blockRoot?: Hex): Value<"PayloadAttestation">[] {
    return [...(this.slots.get(slot)?.values() ?? [])]
      .filter(({ data }) => blockRoot === undefined || toHex(data.beaconBlockRoot) === blockRoot)
      .map(({ data, signatures }) => ({ data, ...signatures.best() }))
      .sort((left, right) => right.count - left.count)
      .map(({ bits, data, signature }) => ({ aggregationBits: bits, data, signature }));
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
