// What builders offer in place of the engine's payload, and the checks that an offer must pass.
import { type BuilderBid, builderBidType } from "@cresset/api";
import { bytesEqual, type SignatureVerifier, singleKeySet } from "@cresset/crypto";
import { computeDomain, computeSigningRoot, type Value } from "@cresset/spec";
import { checkBlobCount, processExecutionPayloadBid, SignatureBatch, type StateFrom } from "@cresset/state-transition";
import type { PayloadPlan } from "../payload-order.ts";

type SignedBid = Value<"SignedExecutionPayloadBid">;

export type Offer = {
  /** What the proposer gets, in wei. */
  readonly value: bigint;
  /** In percent. */
  readonly boostFactor: bigint;
} & ({ readonly blinded: BuilderBid } | { readonly bid: SignedBid; readonly url?: string });

export function boostedValue({ value, boostFactor }: Offer): bigint {
  return boostFactor * (value / 100n);
}

function demand(matches: Readonly<Record<string, boolean>>): void {
  const wrong = Object.entries(matches).find(([, isRight]) => !isRight)?.[0];
  if (wrong !== undefined) throw new RangeError(`its bid has the wrong ${wrong}`);
}

/** Throws for what would make the block invalid. The header's fee recipient is the builder's own to choose. */
export async function checkHeaderBid(
  { state, parentHash, attributes }: PayloadPlan,
  { message, signature }: { readonly message: BuilderBid; readonly signature: Uint8Array },
  verifier: SignatureVerifier,
): Promise<void> {
  const { spec } = state;
  const { header } = message;
  const withdrawals = spec.types.capella.ExecutionPayload.fields.withdrawals;
  demand({
    "parent hash": bytesEqual(header.parentHash, parentHash),
    timestamp: header.timestamp === attributes.timestamp,
    "RANDAO mix": bytesEqual(header.prevRandao, attributes.prevRandao),
    withdrawals:
      !("withdrawalsRoot" in header) ||
      bytesEqual(header.withdrawalsRoot, withdrawals.hashTreeRoot([...(attributes.withdrawals ?? [])])),
    value: message.value > 0n,
  });
  checkBlobCount(state, message.blobKzgCommitments?.length ?? 0);
  const domain = computeDomain("APPLICATION_BUILDER", spec.config.GENESIS_FORK_VERSION);
  const signingRoot = computeSigningRoot(builderBidType(spec, state.forkName).hashTreeRoot(message), domain);
  demand({ signature: (await verifier.verify([singleKeySet(message.pubkey, signingRoot, signature)]))[0] });
}

/** Throws for a Gloas bid that the block could not hold, or that pays someone else. */
export async function checkBid(
  state: StateFrom<"gloas">,
  feeRecipient: Uint8Array,
  bid: SignedBid,
  verifier: SignatureVerifier,
): Promise<void> {
  demand({
    "fee recipient": bytesEqual(bid.message.feeRecipient, feeRecipient),
    builder: bid.message.builderIndex < state.builders.length,
  });
  const signatures = new SignatureBatch();
  processExecutionPayloadBid(state.clone(), bid, signatures);
  demand({ signature: (await signatures.firstBrokenRule(verifier)) === undefined });
}
