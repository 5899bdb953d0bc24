import assert from "node:assert/strict";
import { type ForkFrom, type ForkName, headerOf, narrow } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import * as transition from "@cresset/state-transition";
import { InvalidTransition, rulesOf, SignatureBatch } from "@cresset/state-transition";
import { expectTransition, verifySignatures } from "../expect-transition.ts";
import { type Handler, type Runner, runnerOf, type VectorCase } from "../vector-case.ts";

function operation<First extends ForkName>(
  first: First,
  apply: (
    state: Extract<BeaconState, { readonly forkName: ForkFrom<First> }>,
    vector: VectorCase,
    signatures: SignatureBatch,
  ) => void,
): Handler {
  return (vector) =>
    expectTransition(vector, async () => {
      const state = vector.state("pre");
      assert(isStateFrom(state, first), `this operation begins with ${first}`);
      const signatures = new SignatureBatch();
      transition.withinStateBounds(() => apply(state, vector, signatures));
      await verifySignatures(vector, state, signatures);
      return state;
    });
}

const voluntaryExit = operation("phase0", (state, vector, signatures) => {
  rulesOf(state).processVoluntaryExit(state, vector.message("voluntary_exit", "SignedVoluntaryExit"), signatures);
});

export const operations: Runner = runnerOf({
  attestation: operation("phase0", (state, vector, signatures) => {
    const parentSlot = narrow(BigInt(vector.meta.parent_slot ?? state.latestBlockHeader.slot));
    rulesOf(state).processAttestation(state, vector.message("attestation", "Attestation"), signatures, parentSlot);
  }),
  attester_slashing: operation("phase0", (state, vector, signatures) => {
    transition.processAttesterSlashing(state, vector.message("attester_slashing", "AttesterSlashing"), signatures);
  }),
  proposer_slashing: operation("phase0", (state, vector, signatures) => {
    transition.processProposerSlashing(state, vector.message("proposer_slashing", "ProposerSlashing"), signatures);
  }),
  block_header: operation("phase0", (state, vector) => {
    transition.processBlockHeader(state, headerOf(state.spec, vector.message("block", "BeaconBlock"), vector.fork));
  }),
  deposit: operation("phase0", (state, vector) =>
    transition.processDeposit(state, vector.message("deposit", "Deposit")),
  ),
  voluntary_exit: voluntaryExit,
  voluntary_exit_churn: voluntaryExit,
  sync_aggregate: operation("altair", (state, vector, signatures) => {
    transition.processSyncAggregate(state, vector.message("sync_aggregate", "SyncAggregate"), signatures);
  }),
  execution_payload: operation("bellatrix", (state, vector) => {
    const body = vector.message("body", "BeaconBlockBody");
    assert("executionPayload" in body && state.forkName !== "gloas", "a Gloas block holds no payload");
    transition.processExecutionPayload(state, body);
    // The case scripts the engine, whose answer the chain asks for beside the transition.
    if (!vector.yaml<{ execution_valid: boolean }>("execution").execution_valid) {
      throw new InvalidTransition("engine_accepts_payload");
    }
  }),
  withdrawals: operation("capella", (state, vector) => {
    if (isStateFrom(state, "gloas")) return transition.processGloasWithdrawals(state);
    const payload = vector.decode("execution_payload", state.spec.typeOf(state.forkName, "ExecutionPayload"));
    transition.processWithdrawals(state, payload.withdrawals);
  }),
  bls_to_execution_change: operation("capella", (state, vector, signatures) => {
    const change = vector.message("address_change", "SignedBLSToExecutionChange");
    transition.processBlsToExecutionChange(state, change, signatures);
  }),
  deposit_request: operation("electra", (state, vector) => {
    rulesOf(state).processDepositRequest?.(state, vector.message("deposit_request", "DepositRequest"));
  }),
  withdrawal_request: operation("electra", (state, vector) => {
    transition.processWithdrawalRequest(state, vector.message("withdrawal_request", "WithdrawalRequest"));
  }),
  consolidation_request: operation("electra", (state, vector) => {
    transition.processConsolidationRequest(state, vector.message("consolidation_request", "ConsolidationRequest"));
  }),
  builder_deposit_request: operation("gloas", (state, vector) => {
    transition.processBuilderDepositRequest(state, vector.message("builder_deposit_request", "BuilderDepositRequest"));
  }),
  builder_exit_request: operation("gloas", (state, vector) => {
    transition.processBuilderExitRequest(state, vector.message("builder_exit_request", "BuilderExitRequest"));
  }),
  execution_payload_bid: operation("gloas", (state, vector, signatures) => {
    const bid = vector.message("execution_payload_bid", "SignedExecutionPayloadBid");
    transition.processExecutionPayloadBid(state, bid, signatures);
  }),
  parent_execution_payload: operation("gloas", (state, vector) => {
    transition.processParentExecutionPayload(state, vector.decode("block", state.spec.types.gloas.BeaconBlock).body);
  }),
  payload_attestation: operation("gloas", (state, vector, signatures) => {
    transition.processPayloadAttestation(
      state,
      vector.message("payload_attestation", "PayloadAttestation"),
      signatures,
    );
  }),
});
