import { bytesEqual } from "@cresset/crypto";
import { blobCommitmentsOf, type ForkBetween, payloadHeaderOf, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { randaoMix } from "../accessors.ts";
import { check } from "../errors.ts";

/** The forks whose blocks hold their own payload. */
export type PayloadFork = ForkBetween<"bellatrix", "gloas">;

export function isMergeTransitionComplete(state: BeaconState): boolean {
  if (state.forkName !== "bellatrix") return state.forkName !== "phase0" && state.forkName !== "altair";
  const type = state.spec.types.bellatrix.ExecutionPayloadHeader;
  return !type.equals(state.latestExecutionPayloadHeader, type.defaultValue());
}

/** Whether this is the first block with a payload. `state` is the one before the block. */
export function isMergeTransitionBlock(state: BeaconState, body: Value<"BeaconBlockBody">): boolean {
  if (isMergeTransitionComplete(state) || !("executionPayload" in body)) return false;
  const type = state.spec.types.bellatrix.ExecutionPayload;
  return !type.equals(body.executionPayload, type.defaultValue());
}

export function isExecutionEnabled(state: BeaconState, body: Value<"BeaconBlockBody">): boolean {
  return isMergeTransitionComplete(state) || isMergeTransitionBlock(state, body);
}

export function checkBlobCount(state: BeaconState, count: number): void {
  const limit = state.spec.maxBlobsPerBlock(state.epoch, state.forkName);
  check(count <= limit, "blob_count_is_within_limit", () => `${count} blobs, where the limit is ${limit}`);
}

/** The consensus rules on a payload. Whether it executes is for the engine to say. */
export function processExecutionPayload(
  state: BeaconState<PayloadFork>,
  body: Value<"BeaconBlockBody", PayloadFork>,
): void {
  const payload = body.executionPayload;
  if (isMergeTransitionComplete(state)) {
    check(bytesEqual(payload.parentHash, state.latestExecutionPayloadHeader.blockHash), "payload_parent_hash");
  }
  check(bytesEqual(payload.prevRandao, randaoMix(state, state.epoch)), "payload_prev_randao");
  check(payload.timestamp === state.spec.timestampAt(state.genesisTime, state.slot), "payload_timestamp");
  checkBlobCount(state, blobCommitmentsOf(body).length);
  state.latestExecutionPayloadHeader = payloadHeaderOf(state.spec, payload);
}
