import { verifySignature } from "@cresset/crypto";
import { type BlindedBlock, blockRootOf, computeSigningRoot, domainAt, narrow, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";

/**
 * Whether the validator that a block names has signed it. `state` gives the key, and may be of any slot. Whether it
 * is that validator's slot needs the parent's state.
 */
export function isSignedByItsProposer(
  state: BeaconState,
  { message, signature }: { message: Value<"BeaconBlock"> | BlindedBlock; signature: Uint8Array },
): boolean {
  const { spec, validators } = state;
  if (message.proposerIndex >= validators.length) return false;
  const domain = domainAt(spec, state.genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(narrow(message.slot)));
  const signingRoot = computeSigningRoot(blockRootOf(spec, message), domain);
  return verifySignature(validators.pubkey(narrow(message.proposerIndex)), signingRoot, signature);
}
