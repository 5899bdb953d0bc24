import type { Chain } from "@cresset/chain";
import { verifySignature } from "@cresset/crypto";
import { computeSigningRoot, domainAt, narrow, type Value } from "@cresset/spec";

/** By the validator that the header names. Whether it is that validator's slot needs the parent's state. */
export function isSignedByProposer(
  { spec, head, genesisValidatorsRoot }: Chain,
  header: Value<"BeaconBlockHeader">,
  signature: Uint8Array,
): boolean {
  const { validators } = head.state;
  if (header.proposerIndex >= validators.length) return false;
  const domain = domainAt(spec, genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(narrow(header.slot)));
  const signingRoot = computeSigningRoot(spec.types.phase0.BeaconBlockHeader.hashTreeRoot(header), domain);
  return verifySignature(validators.pubkey(narrow(header.proposerIndex)), signingRoot, signature);
}
