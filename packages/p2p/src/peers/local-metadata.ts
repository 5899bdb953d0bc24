import { isDeepStrictEqual } from "node:util";
import { BitArray, type Spec, SYNC_COMMITTEE_SUBNET_COUNT } from "@cresset/spec";
import type { Metadata } from "../reqresp/protocols.ts";
import { NO_SUBNETS, type SubnetList } from "./peer-types.ts";

function bitsOf(length: number, indices: readonly number[]): BitArray {
  const bits = BitArray.fromBitLen(length);
  for (const index of indices) bits.set(index, true);
  return bits;
}

/** What we tell peers about ourselves. Its number rises with every change that a peer could have missed. */
export class LocalMetadata {
  private subnets: SubnetList | undefined;

  constructor(
    private readonly spec: Spec,
    private sequence: number,
  ) {}

  get value(): Metadata {
    const { config } = this.spec;
    const { attnets, syncnets } = this.subnets ?? NO_SUBNETS;
    return {
      seqNumber: BigInt(this.sequence),
      attnets: bitsOf(config.ATTESTATION_SUBNET_COUNT, attnets),
      syncnets: bitsOf(SYNC_COMMITTEE_SUBNET_COUNT, syncnets),
      custodyGroupCount: BigInt(config.CUSTODY_REQUIREMENT),
    };
  }

  /** The first call comes before any peer can ask. */
  advertise(subnets: SubnetList): void {
    if (this.subnets !== undefined && !isDeepStrictEqual(subnets, this.subnets)) this.sequence++;
    this.subnets = subnets;
  }
}
