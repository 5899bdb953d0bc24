import type { Value } from "@cresset/spec";
import { processAttestation as processAltairAttestation } from "../altair/attestations.ts";
import { processSyncAggregate } from "../altair/sync-committee.ts";
import { processBlockUpToSyncAggregate } from "../capella/block.ts";
import { check } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateBetween, StateFrom } from "../state-types.ts";
import { processConsolidationRequest } from "./consolidations.ts";
import { processWithdrawalRequest } from "./withdrawals.ts";

export function processAttestation(
  state: StateFrom<"electra">,
  attestation: Value<"Attestation", "electra">,
  signatures: SignatureBatch,
): void {
  check(attestation.data.index === 0n, "attestation_index_is_zero");
  processAltairAttestation(state, attestation, signatures);
}

export function processRequests(state: StateFrom<"electra">, requests: Value<"ExecutionRequests">): void {
  for (const request of requests.deposits) rulesOf(state).processDepositRequest?.(state, request);
  for (const request of requests.withdrawals) processWithdrawalRequest(state, request);
  for (const request of requests.consolidations) processConsolidationRequest(state, request);
}

export function processBlock(
  state: StateBetween<"electra", "gloas">,
  { body }: Value<"BeaconBlock", "electra">,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  processBlockUpToSyncAggregate(state, body, header, signatures);
  processRequests(state, body.executionRequests);
  processSyncAggregate(state, body.syncAggregate, signatures);
}
