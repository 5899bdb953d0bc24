import { BitListType, BitVectorType, ListBasicType } from "@chainsafe/ssz";
import type { DenebTypes } from "../deneb/ssz.ts";
import type { Preset } from "../preset.ts";
import { Bytes20, Bytes48, Bytes96, container, list, Uint64 } from "../ssz/building-blocks.ts";
import { attestationTypes, blockTypes, lightClientTypes } from "../ssz/composed.ts";

const PendingPartialWithdrawal = container("PendingPartialWithdrawal", {
  validatorIndex: Uint64,
  amount: Uint64,
  withdrawableEpoch: Uint64,
});
const PendingConsolidation = container("PendingConsolidation", { sourceIndex: Uint64, targetIndex: Uint64 });
const WithdrawalRequest = container("WithdrawalRequest", {
  sourceAddress: Bytes20,
  validatorPubkey: Bytes48,
  amount: Uint64,
});
const ConsolidationRequest = container("ConsolidationRequest", {
  sourceAddress: Bytes20,
  sourcePubkey: Bytes48,
  targetPubkey: Bytes48,
});

export function electraTypes(preset: Preset, deneb: DenebTypes) {
  const maxAttesters = preset.MAX_VALIDATORS_PER_COMMITTEE * preset.MAX_COMMITTEES_PER_SLOT;
  const attestations = attestationTypes(
    container("Attestation", {
      ...deneb.Attestation.fields,
      aggregationBits: new BitListType(maxAttesters),
      committeeBits: new BitVectorType(preset.MAX_COMMITTEES_PER_SLOT),
    }),
    container("IndexedAttestation", {
      ...deneb.IndexedAttestation.fields,
      attestingIndices: new ListBasicType(Uint64, maxAttesters),
    }),
  );
  const PendingDeposit = container("PendingDeposit", { ...deneb.DepositData.fields, slot: Uint64 });
  const DepositRequest = container("DepositRequest", { ...deneb.DepositData.fields, index: Uint64 });
  const ExecutionRequests = container("ExecutionRequests", {
    deposits: list(DepositRequest, preset.MAX_DEPOSIT_REQUESTS_PER_PAYLOAD),
    withdrawals: list(WithdrawalRequest, preset.MAX_WITHDRAWAL_REQUESTS_PER_PAYLOAD),
    consolidations: list(ConsolidationRequest, preset.MAX_CONSOLIDATION_REQUESTS_PER_PAYLOAD),
  });

  return {
    ...deneb,
    ...attestations,
    SingleAttestation: container("SingleAttestation", {
      committeeIndex: Uint64,
      attesterIndex: Uint64,
      data: deneb.AttestationData,
      signature: Bytes96,
    }),
    PendingDeposit,
    PendingPartialWithdrawal,
    PendingConsolidation,
    DepositRequest,
    WithdrawalRequest,
    ConsolidationRequest,
    ExecutionRequests,
    NewPayloadRequest: container("NewPayloadRequest", {
      ...deneb.NewPayloadRequest.fields,
      executionRequests: ExecutionRequests,
    }),
    ...lightClientTypes(deneb.LightClientHeader, deneb, { syncCommittee: 6, finality: 7 }),
    ...blockTypes(
      container("BeaconBlockBody", {
        ...deneb.BeaconBlockBody.fields,
        attesterSlashings: list(attestations.AttesterSlashing, preset.MAX_ATTESTER_SLASHINGS_ELECTRA),
        attestations: list(attestations.Attestation, preset.MAX_ATTESTATIONS_ELECTRA),
        executionRequests: ExecutionRequests,
      }),
    ),
    BeaconState: container("BeaconState", {
      ...deneb.BeaconState.fields,
      depositRequestsStartIndex: Uint64,
      depositBalanceToConsume: Uint64,
      exitBalanceToConsume: Uint64,
      earliestExitEpoch: Uint64,
      consolidationBalanceToConsume: Uint64,
      earliestConsolidationEpoch: Uint64,
      pendingDeposits: list(PendingDeposit, preset.PENDING_DEPOSITS_LIMIT),
      pendingPartialWithdrawals: list(PendingPartialWithdrawal, preset.PENDING_PARTIAL_WITHDRAWALS_LIMIT),
      pendingConsolidations: list(PendingConsolidation, preset.PENDING_CONSOLIDATIONS_LIMIT),
    }),
  };
}

export type ElectraTypes = ReturnType<typeof electraTypes>;
