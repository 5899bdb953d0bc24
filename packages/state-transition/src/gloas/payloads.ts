// A payload is checked against its own block's state, but changes the state only when a child block builds on it.
import { bytesEqual, type SignatureSet, singleKeySet } from "@cresset/crypto";
import {
  BitArray,
  BUILDER_INDEX_SELF_BUILD,
  computeSigningRoot,
  narrow,
  type SignedEnvelope,
  type Value,
} from "@cresset/spec";
import { domainOf, latestBlockRoot, validatorIndex } from "../accessors.ts";
import { processRequests } from "../electra/block.ts";
import { check } from "../errors.ts";
import { SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { builderAt, processBuilderDepositRequest, processBuilderExitRequest } from "./builders.ts";
import { settleLatestBid } from "./payments.ts";

type State = StateFrom<"gloas">;
type Requests = Value<"ExecutionRequests", "gloas">;

export function wasPayloadAvailable({ executionPayloadAvailability: bits }: State, slot: number): boolean {
  return bits.get(slot % bits.bitLen);
}

export function setPayloadAvailability(state: State, slot: number, isAvailable: boolean): void {
  const { uint8Array, bitLen } = state.executionPayloadAvailability;
  const bits = new BitArray(uint8Array.slice(), bitLen);
  bits.set(slot % bitLen, isAvailable);
  state.executionPayloadAvailability = bits;
}

/** Progressive lists have no limits of their own. */
export function checkRequestCounts({ spec: { preset } }: State, requests: Requests): void {
  check(requests.withdrawals.length <= preset.MAX_WITHDRAWAL_REQUESTS_PER_PAYLOAD, "withdrawal_request_count");
  check(requests.consolidations.length <= preset.MAX_CONSOLIDATION_REQUESTS_PER_PAYLOAD, "consolidation_request_count");
  check(requests.builderDeposits.length <= preset.MAX_BUILDER_DEPOSIT_REQUESTS_PER_PAYLOAD, "builder_deposit_count");
  check(requests.builderExits.length <= preset.MAX_BUILDER_EXIT_REQUESTS_PER_PAYLOAD, "builder_exit_count");
}

export function applyParentExecutionPayload(state: State, requests: Requests): void {
  const parentSlot = narrow(state.latestBlockHeader.slot);
  checkRequestCounts(state, requests);
  // First, so that a builder cannot leave while it owes this payment.
  settleLatestBid(state, parentSlot);
  processRequests(state, requests);
  for (const request of requests.builderDeposits) processBuilderDepositRequest(state, request);
  for (const request of requests.builderExits) processBuilderExitRequest(state, request);
  setPayloadAvailability(state, parentSlot, true);
  state.latestBlockHash = state.latestExecutionPayloadBid.blockHash;
}

export function processParentExecutionPayload(state: State, body: Value<"BeaconBlockBody", "gloas">): void {
  const type = state.spec.types.gloas.ExecutionRequests;
  const parentBid = state.latestExecutionPayloadBid;
  const requests = body.parentExecutionRequests;
  if (!bytesEqual(body.signedExecutionPayloadBid.message.parentBlockHash, parentBid.blockHash)) {
    check(type.equals(requests, type.defaultValue()), "empty_parent_has_no_requests");
    return;
  }
  check(bytesEqual(type.hashTreeRoot(requests), parentBid.executionRequestsRoot), "parent_requests_match_bid");
  applyParentExecutionPayload(state, requests);
}

export function envelopeSignatureSet(state: State, { message, signature }: SignedEnvelope): SignatureSet {
  const root = state.spec.types.gloas.ExecutionPayloadEnvelope.hashTreeRoot(message);
  const signingRoot = computeSigningRoot(root, domainOf(state, "BEACON_BUILDER"));
  if (message.builderIndex !== BUILDER_INDEX_SELF_BUILD) {
    return singleKeySet(builderAt(state, message.builderIndex).pubkey, signingRoot, signature);
  }
  const proposer = validatorIndex(state, state.latestBlockHeader.proposerIndex);
  return validatorSignatureSet(state, proposer, signingRoot, signature);
}

/**
 * Checks a payload against the state of its block, which it does not change. It is valid once the returned signature
 * is verified and the engine has accepted it. The state may have been advanced, as a checkpoint state often is.
 */
export function verifyEnvelope(state: State, signedEnvelope: SignedEnvelope): SignatureBatch {
  const envelope = signedEnvelope.message;
  const { payload } = envelope;
  const { latestExecutionPayloadBid: bid, latestBlockHeader: header, spec } = state;
  const types = spec.types.gloas;

  check(bytesEqual(envelope.beaconBlockRoot, latestBlockRoot(state)), "envelope_block_root");
  check(bytesEqual(envelope.parentBeaconBlockRoot, header.parentRoot), "envelope_parent_root");
  check(envelope.builderIndex === bid.builderIndex, "envelope_builder_matches_bid");
  check(bytesEqual(payload.prevRandao, bid.prevRandao), "payload_prev_randao");
  check(payload.gasLimit === bid.gasLimit, "payload_gas_limit_matches_bid");
  check(bytesEqual(payload.blockHash, bid.blockHash), "payload_hash_matches_bid");
  const requestsRoot = types.ExecutionRequests.hashTreeRoot(envelope.executionRequests);
  check(bytesEqual(requestsRoot, bid.executionRequestsRoot), "payload_requests_match_bid");
  check(payload.slotNumber === header.slot, "payload_slot");
  check(bytesEqual(payload.parentHash, state.latestBlockHash), "payload_parent_hash");
  check(payload.timestamp === spec.timestampAt(state.genesisTime, narrow(header.slot)), "payload_timestamp");
  const expected = [...state.payloadExpectedWithdrawals];
  check(types.ExecutionPayload.fields.withdrawals.equals(payload.withdrawals, expected), "payload_withdrawals");

  const signatures = new SignatureBatch();
  signatures.add("envelope_signature", envelopeSignatureSet(state, signedEnvelope));
  return signatures;
}
