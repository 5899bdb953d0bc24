import { verifySignature } from "@cresset/crypto";
import { blockRootOf, computeSigningRoot, domainAt, narrow, type SignedBlock } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";

/** Whether the validator that a block names has signed it. `state` gives the key, and may be of any slot. */
export function isSignedByItsProposer(state: BeaconState, { message, signature }: SignedBlock): boolean {
  const { spec, validators } = state;
  if (message.proposerIndex >= validators.length) return false;
  const domain = domainAt(spec, state.genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(narrow(message.slot)));
  const signingRoot = computeSigningRoot(blockRootOf(spec, message), domain);
  return verifySignature(validators.pubkey(Number(message.proposerIndex)), signingRoot, signature);
}
