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
export function signatureSetAt(state: BeaconState, slot: number, signed: Signed): SignatureSet {
  const { spec, genesisValidatorsRoot } = state;
  const domain = domainAt(spec, genesisValidatorsRoot, signed.domain, spec.epochAt(slot));
  return validatorSignatureSet(state, signed.signers, computeSigningRoot(signed.root, domain), signed.signature);
}
