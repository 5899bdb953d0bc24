import { isDeepStrictEqual } from "node:util";
import { BitArray, type Spec, SYNC_COMMITTEE_SUBNET_COUNT } from "@cresset/spec";
import type { Subnets } from "../gossip/subscriptions.ts";
import type { Metadata } from "../reqresp/messages.ts";

interface Advertised extends Subnets {
  readonly groupCount: number;
}

function bitsOf(length: number, indices: readonly number[]): BitArray {
  const bits = BitArray.fromBitLen(length);
  for (const index of indices) bits.set(index, true);
  return bits;
}

/** What we tell peers about ourselves. Its number rises with every change that a peer could have missed. */
export class LocalMetadata {
  private advertised: Advertised | undefined;

  constructor(
    private readonly spec: Spec,
    private sequence: number,
  ) {}

  get value(): Metadata {
    const { config } = this.spec;
    const { attnets = [], syncnets = [], groupCount = config.CUSTODY_REQUIREMENT } = this.advertised ?? {};
    return {
      seqNumber: BigInt(this.sequence),
      attnets: bitsOf(config.ATTESTATION_SUBNET_COUNT, attnets),
      syncnets: bitsOf(SYNC_COMMITTEE_SUBNET_COUNT, syncnets),
      custodyGroupCount: BigInt(groupCount),
    };
  }

  /** The first call comes before any peer can ask. */
  advertise(advertised: Advertised): void {
    if (this.advertised !== undefined && !isDeepStrictEqual(advertised, this.advertised)) this.sequence++;
    this.advertised = advertised;
  }
}
