import type { SignatureSet } from "@cresset/crypto";
import { computeSigningRoot, type DomainName, domainAt } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { validatorSignatureSet } from "@cresset/state-transition";

export interface Signed {
  readonly signers: Uint32Array | number;
  readonly domain: DomainName;
  readonly root: Uint8Array;
  readonly signature: Uint8Array;
}

/** The domain is that of `slot` by the schedule, since `state` may still be in the fork before. */
export function signingRootAt(
  { spec, genesisValidatorsRoot }: BeaconState,
  slot: number,
  domain: DomainName,
  root: Uint8Array,
): Uint8Array {
  return computeSigningRoot(root, domainAt(spec, genesisValidatorsRoot, domain, spec.epochAt(slot)));
}

export function signatureSetAt(
  state: BeaconState,
  slot: number,
  { signers, domain, root, signature }: Signed,
): SignatureSet {
  return validatorSignatureSet(state, signers, signingRootAt(state, slot, domain, root), signature);
}
