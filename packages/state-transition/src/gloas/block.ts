import type { Preset, Value } from "@cresset/spec";
import { processSyncAggregate } from "../altair/sync-committee.ts";
import { processBlsToExecutionChange } from "../capella/credential-changes.ts";
import { check } from "../errors.ts";
import { beginBlock, processBody } from "../phase0/block.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { processExecutionPayloadBid } from "./bids.ts";
import { processPayloadAttestation } from "./payload-committee.ts";
import { processParentExecutionPayload } from "./payloads.ts";
import { processWithdrawals } from "./withdrawals.ts";

/** Progressive lists have no limits of their own. */
export function checkOperationCounts(preset: Preset, body: Value<"BeaconBlockBody", "gloas">): void {
  check(body.proposerSlashings.length <= preset.MAX_PROPOSER_SLASHINGS, "proposer_slashing_count");
  check(body.attesterSlashings.length <= preset.MAX_ATTESTER_SLASHINGS_ELECTRA, "attester_slashing_count");
  check(body.attestations.length <= preset.MAX_ATTESTATIONS_ELECTRA, "attestation_count");
  check(body.voluntaryExits.length <= preset.MAX_VOLUNTARY_EXITS, "voluntary_exit_count");
  check(body.blsToExecutionChanges.length <= preset.MAX_BLS_TO_EXECUTION_CHANGES, "credential_change_count");
  check(body.payloadAttestations.length <= preset.MAX_PAYLOAD_ATTESTATIONS, "payload_attestation_count");
}

export function processBlock(
  state: StateFrom<"gloas">,
  { body }: Value<"BeaconBlock", "gloas">,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  checkOperationCounts(state.spec.preset, body);
  processParentExecutionPayload(state, body);
  const parentSlot = beginBlock(state, header);
  processWithdrawals(state);
  processExecutionPayloadBid(state, body.signedExecutionPayloadBid, signatures);
  processBody(state, body, signatures, parentSlot);
  for (const change of body.blsToExecutionChanges) processBlsToExecutionChange(state, change, signatures);
  for (const attestation of body.payloadAttestations) processPayloadAttestation(state, attestation, signatures);
  processSyncAggregate(state, body.syncAggregate, signatures);
}
