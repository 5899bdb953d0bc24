import { bytesEqual } from "@cresset/crypto";
import { type BlindedBlock, blindedTypes, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { expectedWithdrawals } from "../capella/withdrawals.ts";
import { check } from "../errors.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import { processBlock } from "../transition.ts";
import type { PayloadFork } from "./execution-payload.ts";

/**
 * `processBlock` for a block whose payload we have not seen. No rule reads the transactions, so an empty payload with
 * the header's fields stands in, and the true header replaces its own afterwards.
 */
export function processBlindedBlock(
  state: BeaconState<PayloadFork>,
  block: BlindedBlock,
  signatures: SignatureBatch,
): void {
  const { spec, forkName } = state;
  const { body, ...fields } = block;
  const header = body.executionPayloadHeader;
  const { withdrawals } = expectedWithdrawals(state);
  if ("withdrawalsRoot" in header) {
    const root = spec.types.capella.ExecutionPayload.fields.withdrawals.hashTreeRoot([...withdrawals]);
    check(bytesEqual(header.withdrawalsRoot, root), "payload_withdrawals");
  }
  const standIn: Value<"BeaconBlock"> = spec.typeOf(forkName, "BeaconBlock").defaultValue();
  Object.assign(standIn, fields);
  Object.assign(standIn.body, body, { executionPayload: { ...header, transactions: [], withdrawals } });
  const bodyRoot = blindedTypes(spec, forkName).BlindedBeaconBlockBody.hashTreeRoot(body);
  processBlock(state, standIn, signatures, { ...fields, bodyRoot });
  state.latestExecutionPayloadHeader = header;
}
