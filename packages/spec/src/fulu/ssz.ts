import { BitListType, ByteVectorType, ListBasicType, VectorBasicType } from "@chainsafe/ssz";
import { BYTES_PER_FIELD_ELEMENT } from "../constants.ts";
import type { ElectraTypes } from "../electra/ssz.ts";
import type { Preset } from "../preset.ts";
import { Bytes32, Bytes48, container, list, Uint64, vector } from "../ssz/building-blocks.ts";

export function fuluTypes(preset: Preset, electra: ElectraTypes) {
  const Cell = new ByteVectorType(BYTES_PER_FIELD_ELEMENT * preset.FIELD_ELEMENTS_PER_CELL);
  const column = list(Cell, preset.MAX_BLOB_COMMITMENTS_PER_BLOCK);
  const points = list(Bytes48, preset.MAX_BLOB_COMMITMENTS_PER_BLOCK);
  const cellBits = new BitListType(preset.MAX_BLOB_COMMITMENTS_PER_BLOCK);
  const inclusion = {
    signedBlockHeader: electra.SignedBeaconBlockHeader,
    kzgCommitmentsInclusionProof: vector(Bytes32, preset.KZG_COMMITMENTS_INCLUSION_PROOF_DEPTH),
  };
  const PartialDataColumnHeader = container("PartialDataColumnHeader", { kzgCommitments: points, ...inclusion });

  return {
    ...electra,
    Cell,
    DataColumnSidecar: container("DataColumnSidecar", {
      index: Uint64,
      column,
      kzgCommitments: points,
      kzgProofs: points,
      ...inclusion,
    }),
    MatrixEntry: container("MatrixEntry", { cell: Cell, kzgProof: Bytes48, columnIndex: Uint64, rowIndex: Uint64 }),
    DataColumnsByRootIdentifier: container("DataColumnsByRootIdentifier", {
      blockRoot: Bytes32,
      columns: new ListBasicType(Uint64, preset.NUMBER_OF_COLUMNS),
    }),
    PartialDataColumnHeader,
    PartialDataColumnSidecar: container("PartialDataColumnSidecar", {
      cellsPresentBitmap: cellBits,
      partialColumn: column,
      kzgProofs: points,
      header: list(PartialDataColumnHeader, 1),
    }),
    PartialDataColumnPartsMetadata: container("PartialDataColumnPartsMetadata", {
      available: cellBits,
      requests: cellBits,
    }),
    PartialDataColumnGroupID: container("PartialDataColumnGroupID", { beaconBlockRoot: Bytes32 }),
    BeaconState: container("BeaconState", {
      ...electra.BeaconState.fields,
      proposerLookahead: new VectorBasicType(Uint64, (preset.MIN_SEED_LOOKAHEAD + 1) * preset.SLOTS_PER_EPOCH),
    }),
  };
}

export type FuluTypes = ReturnType<typeof fuluTypes>;
