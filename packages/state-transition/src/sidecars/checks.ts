// The specification's checks of a sidecar that need neither a state nor the store.
import { type Kzg, KzgInputError, type Urgency } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import type { BlobSidecar, ColumnSidecar } from "./sidecar.ts";

/**
 * `verify_data_column_sidecar`: what is wrong with a column's shape, in words, if anything. `commitments` are its own
 * under Fulu, and those of its block's bid from Gloas on.
 */
export function columnShapeFault(
  spec: Spec,
  sidecar: ColumnSidecar,
  commitments: readonly Uint8Array[],
): string | undefined {
  const { index, column, kzgProofs } = sidecar;
  if (index >= spec.preset.NUMBER_OF_COLUMNS) return `there is no column ${index}`;
  if (commitments.length === 0) return "its block has no blobs";
  if ("signedBlockHeader" in sidecar) {
    const limit = spec.blobParameters(spec.epochAt(Number(sidecar.signedBlockHeader.message.slot))).maxBlobsPerBlock;
    if (commitments.length > limit) return `it has ${commitments.length} commitments, and the limit is ${limit}`;
  }
  if (column.length !== commitments.length) return `it has ${column.length} cells for ${commitments.length} blobs`;
  if (kzgProofs.length !== column.length) return `it has ${kzgProofs.length} proofs for ${column.length} cells`;
  return undefined;
}

/** Malformed bytes prove nothing. Any other failure is ours, and must not be blamed on a peer. */
function falseIfMalformed(error: unknown): false {
  if (error instanceof KzgInputError) return false;
  throw error;
}

/** `verify_data_column_sidecar_kzg_proofs`. Call it for many columns at once: `Kzg` makes batches of them. */
export function verifyColumnProofs(
  kzg: Kzg,
  { index, column, kzgProofs }: ColumnSidecar,
  commitments: readonly Uint8Array[],
  urgency?: Urgency,
): Promise<boolean> {
  const claim = { commitments, cellIndices: column.map(() => Number(index)), cells: column, proofs: kzgProofs };
  return kzg.verifyCellProofs(claim, urgency).catch(falseIfMalformed);
}

/** Whether each blob fits its commitment. They are checked as one, and singly only if that fails. */
export async function verifyBlobProofs(
  kzg: Kzg,
  sidecars: readonly BlobSidecar[],
  urgency?: Urgency,
): Promise<boolean[]> {
  const verify = (some: readonly BlobSidecar[]): Promise<boolean> => {
    const blobs = some.map((each) => each.blob);
    const commitments = some.map((each) => each.kzgCommitment);
    const proofs = some.map((each) => each.kzgProof);
    return kzg.verifyBlobProofs(blobs, commitments, proofs, urgency).catch(falseIfMalformed);
  };
  if (sidecars.length > 1 && (await verify(sidecars))) return sidecars.map(() => true);
  return Promise.all(sidecars.map((sidecar) => verify([sidecar])));
}
