import { bytesEqual, type SignatureSet, toHex } from "@cresset/crypto";
import { computeSigningRoot, type Value, ZERO_ROOT } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { domainOf, validatorIndex } from "../accessors.ts";
import { proposerAt } from "../committees/proposers.ts";
import { check } from "../errors.ts";
import { validatorSignatureSet } from "../signature-batch.ts";

export function headerSignatureSet(
  state: BeaconState,
  { message, signature }: Value<"SignedBeaconBlockHeader">,
): SignatureSet {
  const epoch = message.slot / BigInt(state.spec.preset.SLOTS_PER_EPOCH);
  const root = state.spec.types.phase0.BeaconBlockHeader.hashTreeRoot(message);
  const signingRoot = computeSigningRoot(root, domainOf(state, "BEACON_PROPOSER", epoch));
  return validatorSignatureSet(state, validatorIndex(state, message.proposerIndex), signingRoot, signature);
}

export function processBlockHeader(state: BeaconState, header: Value<"BeaconBlockHeader">): void {
  check(header.slot === state.exactSlot, "block_slot_matches_state", () => `slot ${header.slot}, not ${state.slot}`);
  check(header.slot > state.latestBlockHeader.slot, "block_is_after_parent");
  const proposer = proposerAt(state);
  check(
    header.proposerIndex === BigInt(proposer),
    "proposer_is_expected",
    () => `validator ${header.proposerIndex}, not ${proposer}`,
  );
  const parentRoot = state.spec.types.phase0.BeaconBlockHeader.hashTreeRoot(state.latestBlockHeader);
  check(
    bytesEqual(header.parentRoot, parentRoot),
    "parent_root_matches",
    () => `the block's parent is ${toHex(header.parentRoot)}, but the state's latest block is ${toHex(parentRoot)}`,
  );
  state.latestBlockHeader = { ...header, stateRoot: ZERO_ROOT };
  check(!state.validators.isSlashed(proposer), "proposer_is_not_slashed");
}
