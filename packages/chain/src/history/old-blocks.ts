// What can be checked of blocks and payloads from before the anchor, with no state of their time. The chain of parent
// roots vouches for a block's contents, but not for its signature, nor for its Gloas payload.
import { bytesEqual, fromHex, type Hex, type SignatureSet, singleKeySet, toHex } from "@cresset/crypto";
import { executionBlockHash, requestOfEnvelope } from "@cresset/execution";
import {
  BUILDER_INDEX_SELF_BUILD,
  computeSigningRoot,
  domainAt,
  narrow,
  type Refusal,
  reject,
  type SignedBlock,
  type SignedEnvelope,
  type Value,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { validatorSignatureSet } from "@cresset/state-transition";
import type { Outline } from "./outline.ts";

export interface OldBlock {
  readonly root: Hex;
  readonly slot: number;
  readonly block: SignedBlock;
}

type Bid = Value<"ExecutionPayloadBid">;

export function bidOf({ message: { body } }: Outline): Bid | undefined {
  return "signedExecutionPayloadBid" in body ? body.signedExecutionPayloadBid.message : undefined;
}

/** The hash of the payload that a Gloas block builds on. */
export function parentPayloadOf(block: Outline): Hex | undefined {
  const bid = bidOf(block);
  return bid && toHex(bid.parentBlockHash);
}

/** `state` is any later one of the same chain: a validator keeps its index for good. */
export function proposerSignatureSet(state: BeaconState, { root, slot, block }: OldBlock): SignatureSet {
  const { spec } = state;
  const domain = domainAt(spec, state.genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(slot));
  const signingRoot = computeSigningRoot(fromHex(root), domain);
  return validatorSignatureSet(state, narrow(block.message.proposerIndex), signingRoot, block.signature);
}

/** Nothing if another builder has since taken the index. */
function builderKey(state: BeaconState, index: bigint, epoch: number): Uint8Array | undefined {
  if (!isStateFrom(state, "gloas") || index >= state.builders.length) return undefined;
  const { pubkey, depositEpoch } = state.builders.get(Number(index));
  return depositEpoch <= epoch ? pubkey : undefined;
}

/**
 * Checks a payload against its block's bid, and gives the signatures that are left to verify. Where the builder's key
 * is no longer known, the payload's contents must hash to what the bid promised.
 */
export function checkOldPayload(
  state: BeaconState,
  { slot, block }: OldBlock,
  bid: Bid,
  { message, signature }: SignedEnvelope,
): Refusal | SignatureSet[] {
  const { spec } = state;
  const types = spec.types.gloas;
  const { payload } = message;
  const matchesBid =
    message.builderIndex === bid.builderIndex &&
    bytesEqual(message.parentBeaconBlockRoot, block.message.parentRoot) &&
    bytesEqual(payload.blockHash, bid.blockHash) &&
    bytesEqual(payload.parentHash, bid.parentBlockHash) &&
    bytesEqual(payload.prevRandao, bid.prevRandao) &&
    payload.gasLimit === bid.gasLimit &&
    payload.slotNumber === block.message.slot &&
    bytesEqual(types.ExecutionRequests.hashTreeRoot(message.executionRequests), bid.executionRequestsRoot);
  if (!matchesBid) return reject("backfill_payload_matches_bid", `slot ${slot}`);

  const epoch = spec.epochAt(slot);
  const domain = domainAt(spec, state.genesisValidatorsRoot, "BEACON_BUILDER", epoch);
  const signingRoot = computeSigningRoot(types.ExecutionPayloadEnvelope.hashTreeRoot(message), domain);
  if (bid.builderIndex === BUILDER_INDEX_SELF_BUILD) {
    return [validatorSignatureSet(state, narrow(block.message.proposerIndex), signingRoot, signature)];
  }
  const key = builderKey(state, bid.builderIndex, epoch);
  if (key !== undefined) return [singleKeySet(key, signingRoot, signature)];
  const hash = executionBlockHash(spec, "gloas", requestOfEnvelope(message, bid.blobKzgCommitments));
  return bytesEqual(hash, bid.blockHash) ? [] : reject("backfill_payload_hash", `slot ${slot}`);
}
