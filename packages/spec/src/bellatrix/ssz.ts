import { ByteListType, ByteVectorType } from "@chainsafe/ssz";
import type { AltairTypes } from "../altair/ssz.ts";
import type { Preset } from "../preset.ts";
import { Bytes20, Bytes32, container, Uint64, Uint256 } from "../ssz/building-blocks.ts";
import { blockTypes } from "../ssz/composed.ts";
import { TransactionsType } from "./transactions.ts";

export function bellatrixTypes(preset: Preset, altair: AltairTypes) {
  const payloadFields = {
    parentHash: Bytes32,
    feeRecipient: Bytes20,
    stateRoot: Bytes32,
    receiptsRoot: Bytes32,
    logsBloom: new ByteVectorType(preset.BYTES_PER_LOGS_BLOOM),
    prevRandao: Bytes32,
    blockNumber: Uint64,
    gasLimit: Uint64,
    gasUsed: Uint64,
    timestamp: Uint64,
    extraData: new ByteListType(preset.MAX_EXTRA_DATA_BYTES),
    baseFeePerGas: Uint256,
    blockHash: Bytes32,
  };
  const transactions = new TransactionsType(preset.MAX_BYTES_PER_TRANSACTION, preset.MAX_TRANSACTIONS_PER_PAYLOAD);
  const ExecutionPayload = container("ExecutionPayload", { ...payloadFields, transactions });
  const ExecutionPayloadHeader = container("ExecutionPayloadHeader", { ...payloadFields, transactionsRoot: Bytes32 });

  return {
    ...altair,
    ExecutionPayload,
    ExecutionPayloadHeader,
    NewPayloadRequest: container("NewPayloadRequest", { executionPayload: ExecutionPayload }),
    PowBlock: container("PowBlock", { blockHash: Bytes32, parentHash: Bytes32, totalDifficulty: Uint256 }),
    ...blockTypes(
      container("BeaconBlockBody", { ...altair.BeaconBlockBody.fields, executionPayload: ExecutionPayload }),
    ),
    BeaconState: container("BeaconState", {
      ...altair.BeaconState.fields,
      latestExecutionPayloadHeader: ExecutionPayloadHeader,
    }),
  };
}

export type BellatrixTypes = ReturnType<typeof bellatrixTypes>;
