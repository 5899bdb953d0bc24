import { concatBytes, hashPair } from "@cresset/crypto";
import { ZERO_ROOT } from "./constants.ts";
import type { Spec } from "./spec.ts";

export const DOMAIN_TYPES = {
  BEACON_PROPOSER: Uint8Array.of(0x00, 0, 0, 0),
  BEACON_ATTESTER: Uint8Array.of(0x01, 0, 0, 0),
  RANDAO: Uint8Array.of(0x02, 0, 0, 0),
  DEPOSIT: Uint8Array.of(0x03, 0, 0, 0),
  VOLUNTARY_EXIT: Uint8Array.of(0x04, 0, 0, 0),
  SELECTION_PROOF: Uint8Array.of(0x05, 0, 0, 0),
  AGGREGATE_AND_PROOF: Uint8Array.of(0x06, 0, 0, 0),
  SYNC_COMMITTEE: Uint8Array.of(0x07, 0, 0, 0),
  SYNC_COMMITTEE_SELECTION_PROOF: Uint8Array.of(0x08, 0, 0, 0),
  CONTRIBUTION_AND_PROOF: Uint8Array.of(0x09, 0, 0, 0),
  BLS_TO_EXECUTION_CHANGE: Uint8Array.of(0x0a, 0, 0, 0),
  BEACON_BUILDER: Uint8Array.of(0x0b, 0, 0, 0),
  PTC_ATTESTER: Uint8Array.of(0x0c, 0, 0, 0),
  PROPOSER_PREFERENCES: Uint8Array.of(0x0d, 0, 0, 0),
  BUILDER_DEPOSIT: Uint8Array.of(0x0e, 0, 0, 0),
  APPLICATION_BUILDER: Uint8Array.of(0, 0, 0, 1),
  APPLICATION_MASK: Uint8Array.of(0, 0, 0, 1),
} as const;

export type DomainName = keyof typeof DOMAIN_TYPES;

export function computeForkDataRoot(version: Uint8Array, genesisValidatorsRoot: Uint8Array): Uint8Array {
  return hashPair(concatBytes([version, new Uint8Array(28)]), genesisValidatorsRoot);
}

export function computeDomain(
  name: DomainName,
  version: Uint8Array,
  genesisValidatorsRoot: Uint8Array = ZERO_ROOT,
): Uint8Array {
  return concatBytes([DOMAIN_TYPES[name], computeForkDataRoot(version, genesisValidatorsRoot).subarray(0, 28)]);
}

/** The domain by the network's schedule, for signers and checks that have no state at hand. */
export function domainAt(spec: Spec, genesisValidatorsRoot: Uint8Array, name: DomainName, epoch: number): Uint8Array {
  return computeDomain(name, spec.forkVersionAt(epoch), genesisValidatorsRoot);
}

export function computeSigningRoot(objectRoot: Uint8Array, domain: Uint8Array): Uint8Array {
  return hashPair(objectRoot, domain);
}
