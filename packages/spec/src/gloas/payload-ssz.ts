// Gloas's builders, their bids, the payload that now travels apart from the block, and the votes on it.
import { BitVectorType, ListBasicType, ProgressiveByteListType } from "@chainsafe/ssz";
import type { FuluTypes } from "../fulu/ssz.ts";
import type { Preset } from "../preset.ts";
import {
  Bool,
  Bytes20,
  Bytes32,
  Bytes48,
  Bytes96,
  container,
  progressiveContainer,
  progressiveList,
  signed,
  Uint8,
  Uint64,
} from "../ssz/building-blocks.ts";

const Builder = container("Builder", {
  pubkey: Bytes48,
  version: Uint8,
  executionAddress: Bytes20,
  balance: Uint64,
  depositEpoch: Uint64,
  withdrawableEpoch: Uint64,
});
const BuilderPendingWithdrawal = container("BuilderPendingWithdrawal", {
  feeRecipient: Bytes20,
  amount: Uint64,
  builderIndex: Uint64,
});
const BuilderPendingPayment = container("BuilderPendingPayment", {
  weight: Uint64,
  withdrawal: BuilderPendingWithdrawal,
  proposerIndex: Uint64,
});
const BuilderExitRequest = container("BuilderExitRequest", { sourceAddress: Bytes20, pubkey: Bytes48 });
const PayloadAttestationData = container("PayloadAttestationData", {
  beaconBlockRoot: Bytes32,
  slot: Uint64,
  payloadPresent: Bool,
  blobDataAvailable: Bool,
});
const ExecutionPayloadBid = progressiveContainer("ExecutionPayloadBid", {
  parentBlockHash: Bytes32,
  parentBlockRoot: Bytes32,
  blockHash: Bytes32,
  prevRandao: Bytes32,
  feeRecipient: Bytes20,
  gasLimit: Uint64,
  builderIndex: Uint64,
  slot: Uint64,
  value: Uint64,
  executionPayment: Uint64,
  blobKzgCommitments: progressiveList(Bytes48),
  executionRequestsRoot: Bytes32,
});
const ProposerPreferences = container("ProposerPreferences", {
  dependentRoot: Bytes32,
  proposalSlot: Uint64,
  validatorIndex: Uint64,
  feeRecipient: Bytes20,
  targetGasLimit: Uint64,
});

export function gloasPayloadTypes(preset: Preset, fulu: FuluTypes) {
  const BuilderDepositRequest = container("BuilderDepositRequest", fulu.DepositData.fields);
  const ExecutionRequests = progressiveContainer("ExecutionRequests", {
    deposits: progressiveList(fulu.DepositRequest),
    withdrawals: progressiveList(fulu.WithdrawalRequest),
    consolidations: progressiveList(fulu.ConsolidationRequest),
    builderDeposits: progressiveList(BuilderDepositRequest),
    builderExits: progressiveList(BuilderExitRequest),
  });
  const ExecutionPayload = progressiveContainer("ExecutionPayload", {
    ...fulu.ExecutionPayload.fields,
    transactions: progressiveList(new ProgressiveByteListType()),
    withdrawals: progressiveList(fulu.Withdrawal),
    blockAccessList: new ProgressiveByteListType(),
    slotNumber: Uint64,
  });
  const ExecutionPayloadEnvelope = progressiveContainer("ExecutionPayloadEnvelope", {
    payload: ExecutionPayload,
    executionRequests: ExecutionRequests,
    builderIndex: Uint64,
    beaconBlockRoot: Bytes32,
    parentBeaconBlockRoot: Bytes32,
  });
  const signedVote = { data: PayloadAttestationData, signature: Bytes96 };

  return {
    Builder,
    BuilderPendingWithdrawal,
    BuilderPendingPayment,
    BuilderDepositRequest,
    BuilderExitRequest,
    ExecutionRequests,
    ExecutionPayload,
    NewPayloadRequest: progressiveContainer("NewPayloadRequest", {
      ...fulu.NewPayloadRequest.fields,
      executionPayload: ExecutionPayload,
      executionRequests: ExecutionRequests,
    }),
    ExecutionPayloadBid,
    SignedExecutionPayloadBid: signed(ExecutionPayloadBid),
    ExecutionPayloadEnvelope,
    SignedExecutionPayloadEnvelope: signed(ExecutionPayloadEnvelope),
    ProposerPreferences,
    SignedProposerPreferences: signed(ProposerPreferences),
    PayloadAttestationData,
    PayloadAttestationMessage: container("PayloadAttestationMessage", { validatorIndex: Uint64, ...signedVote }),
    PayloadAttestation: progressiveContainer("PayloadAttestation", {
      aggregationBits: new BitVectorType(preset.PTC_SIZE),
      ...signedVote,
    }),
    IndexedPayloadAttestation: progressiveContainer("IndexedPayloadAttestation", {
      attestingIndices: new ListBasicType(Uint64, preset.PTC_SIZE),
      ...signedVote,
    }),
  };
}
