import { ALTAIR_BRANCH_DEPTHS } from "../altair/ssz.ts";
import type { BellatrixTypes } from "../bellatrix/ssz.ts";
import type { Preset } from "../preset.ts";
import { Bytes20, Bytes32, Bytes48, container, list, signed, Uint64, vector } from "../ssz/building-blocks.ts";
import { blockTypes, lightClientTypes } from "../ssz/composed.ts";

const EXECUTION_PAYLOAD_DEPTH = 4;

const Withdrawal = container("Withdrawal", { index: Uint64, validatorIndex: Uint64, address: Bytes20, amount: Uint64 });
const BLSToExecutionChange = container("BLSToExecutionChange", {
  validatorIndex: Uint64,
  fromBlsPubkey: Bytes48,
  toExecutionAddress: Bytes20,
});
const SignedBLSToExecutionChange = signed(BLSToExecutionChange);
const HistoricalSummary = container("HistoricalSummary", { blockSummaryRoot: Bytes32, stateSummaryRoot: Bytes32 });

export function capellaTypes(preset: Preset, bellatrix: BellatrixTypes) {
  const ExecutionPayload = container("ExecutionPayload", {
    ...bellatrix.ExecutionPayload.fields,
    withdrawals: list(Withdrawal, preset.MAX_WITHDRAWALS_PER_PAYLOAD),
  });
  const ExecutionPayloadHeader = container("ExecutionPayloadHeader", {
    ...bellatrix.ExecutionPayloadHeader.fields,
    withdrawalsRoot: Bytes32,
  });

  return {
    ...bellatrix,
    Withdrawal,
    BLSToExecutionChange,
    SignedBLSToExecutionChange,
    HistoricalSummary,
    ExecutionPayload,
    ExecutionPayloadHeader,
    NewPayloadRequest: container("NewPayloadRequest", { executionPayload: ExecutionPayload }),
    ...lightClientTypes(
      container("LightClientHeader", {
        beacon: bellatrix.BeaconBlockHeader,
        execution: ExecutionPayloadHeader,
        executionBranch: vector(Bytes32, EXECUTION_PAYLOAD_DEPTH),
      }),
      bellatrix,
      ALTAIR_BRANCH_DEPTHS,
    ),
    ...blockTypes(
      container("BeaconBlockBody", {
        ...bellatrix.BeaconBlockBody.fields,
        executionPayload: ExecutionPayload,
        blsToExecutionChanges: list(SignedBLSToExecutionChange, preset.MAX_BLS_TO_EXECUTION_CHANGES),
      }),
    ),
    BeaconState: container("BeaconState", {
      ...bellatrix.BeaconState.fields,
      latestExecutionPayloadHeader: ExecutionPayloadHeader,
      nextWithdrawalIndex: Uint64,
      nextWithdrawalValidatorIndex: Uint64,
      historicalSummaries: list(HistoricalSummary, preset.HISTORICAL_ROOTS_LIMIT),
    }),
  };
}

export type CapellaTypes = ReturnType<typeof capellaTypes>;
