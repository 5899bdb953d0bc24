import { BASIS_POINTS } from "./constants.ts";
import { traitsOf } from "./fork-traits.ts";
import type { ForkName } from "./forks.ts";
import type { Spec } from "./spec.ts";

/** When things are due, in milliseconds into the slot. The last two apply from Gloas on. */
export interface SlotDeadlines {
  readonly proposerReorgCutoff: number;
  readonly attestation: number;
  readonly aggregate: number;
  readonly syncMessage: number;
  readonly contribution: number;
  readonly payload: number;
  readonly payloadAttestation: number;
}

export function slotDeadlines({ config }: Spec, fork: ForkName): SlotDeadlines {
  const share = (basisPoints: number): number => Math.floor((basisPoints * config.SLOT_DURATION_MS) / BASIS_POINTS);
  const suffix = traitsOf(fork).deadlineSuffix;
  return {
    proposerReorgCutoff: share(config.PROPOSER_REORG_CUTOFF_BPS),
    attestation: share(config[`ATTESTATION_DUE_BPS${suffix}`]),
    aggregate: share(config[`AGGREGATE_DUE_BPS${suffix}`]),
    syncMessage: share(config[`SYNC_MESSAGE_DUE_BPS${suffix}`]),
    contribution: share(config[`CONTRIBUTION_DUE_BPS${suffix}`]),
    payload: share(config.PAYLOAD_DUE_BPS),
    payloadAttestation: share(config.PAYLOAD_ATTESTATION_DUE_BPS),
  };
}
