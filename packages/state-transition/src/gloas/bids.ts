import { bytesEqual, G2_POINT_AT_INFINITY, type SignatureSet, singleKeySet } from "@cresset/crypto";
import {
  BUILDER_INDEX_SELF_BUILD,
  computeSigningRoot,
  GENESIS_SLOT,
  PAYLOAD_BUILDER_VERSION,
  type Value,
} from "@cresset/spec";
import { blockRootAtSlot, domainOf, randaoMix } from "../accessors.ts";
import { checkBlobCount } from "../bellatrix/execution-payload.ts";
import { proposerAt } from "../committees/proposers.ts";
import { check } from "../errors.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { builderAt, canBuilderCoverBid, isActiveBuilder } from "./builders.ts";
import { paymentPosition } from "./payments.ts";

type State = StateFrom<"gloas">;

export function bidSignatureSet(
  state: State,
  { message, signature }: Value<"SignedExecutionPayloadBid">,
): SignatureSet {
  const root = state.spec.types.gloas.ExecutionPayloadBid.hashTreeRoot(message);
  const signingRoot = computeSigningRoot(root, domainOf(state, "BEACON_BUILDER"));
  return singleKeySet(builderAt(state, message.builderIndex).pubkey, signingRoot, signature);
}

export function processExecutionPayloadBid(
  state: State,
  signedBid: Value<"SignedExecutionPayloadBid">,
  signatures: SignatureBatch,
): void {
  const bid = signedBid.message;
  const { builderIndex, value, feeRecipient } = bid;
  if (builderIndex === BUILDER_INDEX_SELF_BUILD) {
    check(value === 0n, "self_built_bid_pays_nothing");
    check(bytesEqual(signedBid.signature, G2_POINT_AT_INFINITY), "self_built_bid_is_unsigned");
  } else {
    const builder = builderAt(state, builderIndex);
    check(isActiveBuilder(state, builder), "builder_is_active");
    check(builder.version === PAYLOAD_BUILDER_VERSION, "builder_builds_payloads");
    check(canBuilderCoverBid(state, builderIndex, value), "builder_covers_bid");
    signatures.add("bid_signature", bidSignatureSet(state, signedBid));
  }

  checkBlobCount(state, bid.blobKzgCommitments.length);
  check(bid.slot === state.exactSlot && state.slot > GENESIS_SLOT, "bid_slot");
  check(bytesEqual(bid.parentBlockHash, state.latestBlockHash), "bid_parent_hash");
  check(!bytesEqual(bid.blockHash, bid.parentBlockHash), "bid_hash_differs_from_parent");
  check(bytesEqual(bid.parentBlockRoot, blockRootAtSlot(state, state.slot - 1)), "bid_parent_root");
  check(bytesEqual(bid.prevRandao, randaoMix(state, state.epoch)), "bid_prev_randao");

  if (value > 0n) {
    state.builderPendingPayments.set(paymentPosition(state, state.slot), {
      weight: 0n,
      withdrawal: { feeRecipient, amount: value, builderIndex },
      proposerIndex: BigInt(proposerAt(state)),
    });
  }
  state.latestExecutionPayloadBid = bid;
}
