import { BitVectorType, ListBasicType } from "@chainsafe/ssz";
import { SYNC_COMMITTEE_SUBNET_COUNT } from "../constants.ts";
import type { Phase0Types } from "../phase0/ssz.ts";
import type { Preset } from "../preset.ts";
import { Bytes32, Bytes48, Bytes96, container, signed, Uint8, Uint64, vector } from "../ssz/building-blocks.ts";
import { blockTypes, lightClientTypes, type StateBranchDepths } from "../ssz/composed.ts";

export const ALTAIR_BRANCH_DEPTHS: StateBranchDepths = { syncCommittee: 5, finality: 6 };

export function altairTypes(preset: Preset, phase0: Phase0Types) {
  const SyncCommittee = container("SyncCommittee", {
    pubkeys: vector(Bytes48, preset.SYNC_COMMITTEE_SIZE),
    aggregatePubkey: Bytes48,
  });
  const SyncAggregate = container("SyncAggregate", {
    syncCommitteeBits: new BitVectorType(preset.SYNC_COMMITTEE_SIZE),
    syncCommitteeSignature: Bytes96,
  });
  const SyncCommitteeContribution = container("SyncCommitteeContribution", {
    slot: Uint64,
    beaconBlockRoot: Bytes32,
    subcommitteeIndex: Uint64,
    aggregationBits: new BitVectorType(preset.SYNC_COMMITTEE_SIZE / SYNC_COMMITTEE_SUBNET_COUNT),
    signature: Bytes96,
  });
  const ContributionAndProof = container("ContributionAndProof", {
    aggregatorIndex: Uint64,
    contribution: SyncCommitteeContribution,
    selectionProof: Bytes96,
  });
  const participation = new ListBasicType(Uint8, preset.VALIDATOR_REGISTRY_LIMIT);
  const {
    previousEpochAttestations: _previous,
    currentEpochAttestations: _current,
    justificationBits,
    previousJustifiedCheckpoint,
    currentJustifiedCheckpoint,
    finalizedCheckpoint,
    ...leadingFields
  } = phase0.BeaconState.fields;

  return {
    ...phase0,
    SyncCommittee,
    SyncAggregate,
    SyncCommitteeMessage: container("SyncCommitteeMessage", {
      slot: Uint64,
      beaconBlockRoot: Bytes32,
      validatorIndex: Uint64,
      signature: Bytes96,
    }),
    SyncCommitteeContribution,
    ContributionAndProof,
    SignedContributionAndProof: signed(ContributionAndProof),
    SyncAggregatorSelectionData: container("SyncAggregatorSelectionData", { slot: Uint64, subcommitteeIndex: Uint64 }),
    ...lightClientTypes(
      container("LightClientHeader", { beacon: phase0.BeaconBlockHeader }),
      { SyncCommittee, SyncAggregate },
      ALTAIR_BRANCH_DEPTHS,
    ),
    ...blockTypes(container("BeaconBlockBody", { ...phase0.BeaconBlockBody.fields, syncAggregate: SyncAggregate })),
    BeaconState: container("BeaconState", {
      ...leadingFields,
      previousEpochParticipation: participation,
      currentEpochParticipation: participation,
      justificationBits,
      previousJustifiedCheckpoint,
      currentJustifiedCheckpoint,
      finalizedCheckpoint,
      inactivityScores: new ListBasicType(Uint64, preset.VALIDATOR_REGISTRY_LIMIT),
      currentSyncCommittee: SyncCommittee,
      nextSyncCommittee: SyncCommittee,
    }),
  };
}

export type AltairTypes = ReturnType<typeof altairTypes>;
