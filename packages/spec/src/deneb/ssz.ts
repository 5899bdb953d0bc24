import { ByteVectorType } from "@chainsafe/ssz";
import { ALTAIR_BRANCH_DEPTHS } from "../altair/ssz.ts";
import type { CapellaTypes } from "../capella/ssz.ts";
import { BYTES_PER_FIELD_ELEMENT } from "../constants.ts";
import type { Preset } from "../preset.ts";
import { Bytes32, Bytes48, container, list, Uint64, vector } from "../ssz/building-blocks.ts";
import { blockTypes, lightClientTypes } from "../ssz/composed.ts";

export function denebTypes(preset: Preset, capella: CapellaTypes) {
  const blobGas = { blobGasUsed: Uint64, excessBlobGas: Uint64 };
  const ExecutionPayload = container("ExecutionPayload", { ...capella.ExecutionPayload.fields, ...blobGas });
  const ExecutionPayloadHeader = container("ExecutionPayloadHeader", {
    ...capella.ExecutionPayloadHeader.fields,
    ...blobGas,
  });
  const Blob = new ByteVectorType(BYTES_PER_FIELD_ELEMENT * preset.FIELD_ELEMENTS_PER_BLOB);

  return {
    ...capella,
    ExecutionPayload,
    ExecutionPayloadHeader,
    NewPayloadRequest: container("NewPayloadRequest", {
      executionPayload: ExecutionPayload,
      versionedHashes: list(Bytes32, preset.MAX_BLOB_COMMITMENTS_PER_BLOCK),
      parentBeaconBlockRoot: Bytes32,
    }),
    Blob,
    BlobSidecar: container("BlobSidecar", {
      index: Uint64,
      blob: Blob,
      kzgCommitment: Bytes48,
      kzgProof: Bytes48,
      signedBlockHeader: capella.SignedBeaconBlockHeader,
      kzgCommitmentInclusionProof: vector(Bytes32, preset.KZG_COMMITMENT_INCLUSION_PROOF_DEPTH),
    }),
    BlobIdentifier: container("BlobIdentifier", { blockRoot: Bytes32, index: Uint64 }),
    ...lightClientTypes(
      container("LightClientHeader", { ...capella.LightClientHeader.fields, execution: ExecutionPayloadHeader }),
      capella,
      ALTAIR_BRANCH_DEPTHS,
    ),
    ...blockTypes(
      container("BeaconBlockBody", {
        ...capella.BeaconBlockBody.fields,
        executionPayload: ExecutionPayload,
        blobKzgCommitments: list(Bytes48, preset.MAX_BLOB_COMMITMENTS_PER_BLOCK),
      }),
    ),
    BeaconState: container("BeaconState", {
      ...capella.BeaconState.fields,
      latestExecutionPayloadHeader: ExecutionPayloadHeader,
    }),
  };
}

export type DenebTypes = ReturnType<typeof denebTypes>;
