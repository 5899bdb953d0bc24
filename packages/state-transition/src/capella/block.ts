import type { ForkBetween, Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { processSyncAggregate } from "../altair/sync-committee.ts";
import { processExecutionPayload } from "../bellatrix/execution-payload.ts";
import { beginBlock, processBody } from "../phase0/block.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import { processBlsToExecutionChange } from "./credential-changes.ts";
import { processWithdrawals } from "./withdrawals.ts";

type Fork = ForkBetween<"capella", "gloas">;

/** Everything but the sync aggregate, before which Electra puts its requests. */
export function processBlockUpToSyncAggregate(
  state: BeaconState<Fork>,
  body: Value<"BeaconBlockBody", Fork>,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  const parentSlot = beginBlock(state, header);
  processWithdrawals(state, body.executionPayload.withdrawals);
  processExecutionPayload(state, body);
  processBody(state, body, signatures, parentSlot);
  for (const change of body.blsToExecutionChanges) processBlsToExecutionChange(state, change, signatures);
}

export function processBlock(
  state: BeaconState<Fork>,
  { body }: Value<"BeaconBlock", Fork>,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  processBlockUpToSyncAggregate(state, body, header, signatures);
  processSyncAggregate(state, body.syncAggregate, signatures);
}
