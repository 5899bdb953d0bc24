import { BitVectorType, ProgressiveBitListType, ProgressiveListBasicType, VectorBasicType } from "@chainsafe/ssz";
import type { FuluTypes } from "../fulu/ssz.ts";
import type { Preset } from "../preset.ts";
import {
  Bytes32,
  Bytes48,
  container,
  progressiveContainer,
  progressiveList,
  Uint8,
  Uint64,
  vector,
} from "../ssz/building-blocks.ts";
import { attestationTypes, blockTypes, lightClientTypes } from "../ssz/composed.ts";
import { gloasPayloadTypes } from "./payload-ssz.ts";

const EXECUTION_BLOCK_HASH_DEPTH = 11;

const bits = new ProgressiveBitListType();
const uint64s = new ProgressiveListBasicType(Uint64);
const participation = new ProgressiveListBasicType(Uint8);

/** Puts one field in the place of another, since a field's position is its place in the tree. */
function replaceField<Fields extends object, Old extends keyof Fields, New extends object>(
  fields: Fields,
  old: Old,
  replacement: New,
): Omit<Fields, Old> & New {
  const entries = Object.entries(fields).flatMap((entry) => (entry[0] === old ? Object.entries(replacement) : [entry]));
  return Object.fromEntries(entries) as Omit<Fields, Old> & New;
}

export function gloasTypes(preset: Preset, fulu: FuluTypes) {
  const payload = gloasPayloadTypes(preset, fulu);
  const attestations = attestationTypes(
    progressiveContainer("Attestation", { ...fulu.Attestation.fields, aggregationBits: bits }),
    progressiveContainer("IndexedAttestation", { ...fulu.IndexedAttestation.fields, attestingIndices: uint64s }),
  );
  const column = progressiveList(fulu.Cell);
  const kzgProofs = progressiveList(Bytes48);
  const { ExecutionPayloadHeader: _header, PartialDataColumnHeader: _columnHeader, ...inherited } = fulu;
  const {
    executionPayload: _payload,
    blobKzgCommitments: _commitments,
    executionRequests: _requests,
    ...bodyFields
  } = fulu.BeaconBlockBody.fields;

  return {
    ...inherited,
    ...payload,
    ...attestations,
    DataColumnSidecar: container("DataColumnSidecar", {
      index: Uint64,
      column,
      kzgProofs,
      slot: Uint64,
      beaconBlockRoot: Bytes32,
    }),
    PartialDataColumnSidecar: container("PartialDataColumnSidecar", {
      cellsPresentBitmap: bits,
      partialColumn: column,
      kzgProofs,
    }),
    PartialDataColumnPartsMetadata: container("PartialDataColumnPartsMetadata", { available: bits, requests: bits }),
    PartialDataColumnGroupID: container("PartialDataColumnGroupID", { beaconBlockRoot: Bytes32, slot: Uint64 }),
    ...lightClientTypes(
      container("LightClientHeader", {
        beacon: fulu.BeaconBlockHeader,
        executionBlockHash: Bytes32,
        executionBranch: vector(Bytes32, EXECUTION_BLOCK_HASH_DEPTH),
      }),
      fulu,
      { syncCommittee: 11, finality: 9 },
    ),
    ...blockTypes(
      progressiveContainer("BeaconBlockBody", {
        ...bodyFields,
        proposerSlashings: progressiveList(fulu.ProposerSlashing),
        attesterSlashings: progressiveList(attestations.AttesterSlashing),
        attestations: progressiveList(attestations.Attestation),
        deposits: progressiveList(fulu.Deposit),
        voluntaryExits: progressiveList(fulu.SignedVoluntaryExit),
        blsToExecutionChanges: progressiveList(fulu.SignedBLSToExecutionChange),
        signedExecutionPayloadBid: payload.SignedExecutionPayloadBid,
        payloadAttestations: progressiveList(payload.PayloadAttestation),
        parentExecutionRequests: payload.ExecutionRequests,
      }),
    ),
    BeaconState: progressiveContainer("BeaconState", {
      ...replaceField(fulu.BeaconState.fields, "latestExecutionPayloadHeader", { latestBlockHash: Bytes32 }),
      validators: progressiveList(fulu.Validator),
      balances: uint64s,
      previousEpochParticipation: participation,
      currentEpochParticipation: participation,
      inactivityScores: uint64s,
      pendingDeposits: progressiveList(fulu.PendingDeposit),
      pendingPartialWithdrawals: progressiveList(fulu.PendingPartialWithdrawal),
      pendingConsolidations: progressiveList(fulu.PendingConsolidation),
      builders: progressiveList(payload.Builder),
      nextWithdrawalBuilderIndex: Uint64,
      executionPayloadAvailability: new BitVectorType(preset.SLOTS_PER_HISTORICAL_ROOT),
      builderPendingPayments: vector(payload.BuilderPendingPayment, 2 * preset.SLOTS_PER_EPOCH),
      builderPendingWithdrawals: progressiveList(payload.BuilderPendingWithdrawal),
      latestExecutionPayloadBid: payload.ExecutionPayloadBid,
      payloadExpectedWithdrawals: progressiveList(fulu.Withdrawal),
      ptcWindow: vector(
        new VectorBasicType(Uint64, preset.PTC_SIZE),
        (preset.MIN_SEED_LOOKAHEAD + 2) * preset.SLOTS_PER_EPOCH,
      ),
    }),
  };
}

export type GloasTypes = ReturnType<typeof gloasTypes>;
