import { bytesEqual } from "@cresset/crypto";
import { type DigestPeriod, digestPeriods, type Spec } from "@cresset/spec";

/** One network's digests, by time and by value. */
export class ForkDigests {
  readonly periods: readonly DigestPeriod[];

  constructor(
    readonly spec: Spec,
    genesisValidatorsRoot: Uint8Array,
  ) {
    this.periods = digestPeriods(spec, genesisValidatorsRoot);
  }

  atEpoch(epoch: number): DigestPeriod {
    return this.periods.findLast((period) => period.epoch <= epoch) ?? this.periods[0];
  }

  atSlot(slot: number | bigint): DigestPeriod {
    return this.atEpoch(this.spec.epochAt(Number(slot)));
  }

  after(epoch: number): DigestPeriod | undefined {
    return this.periods.find((period) => period.epoch > epoch);
  }

  withDigest(digest: Uint8Array): DigestPeriod | undefined {
    return this.periods.find((period) => bytesEqual(period.digest, digest));
  }
}
