// Sidecars from a block and its blobs. The proofs are taken as given: check them unless their source is trusted.
import { CELLS_PER_EXT_BLOB, type CellsAndProofs, type Kzg, KzgInputError, type Urgency } from "@cresset/crypto";
import { blobCommitmentsOf, blockRootOf, type SignedBlock, type Spec } from "@cresset/spec";
import { commitmentBranch, inclusionOf } from "./inclusion.ts";
import type { BlobSidecar, ColumnSidecar } from "./sidecar.ts";

type Frame<Column> = Column extends unknown ? Omit<Column, "index" | "column" | "kzgProofs"> : never;

/** What all columns of a block have in common. Any one of them serves as such. */
export type ColumnFrame = Frame<ColumnSidecar>;

function checkCount(name: string, found: number, expected: number): void {
  if (found !== expected) throw new KzgInputError(`expected ${expected} ${name}, found ${found}`);
}

/** `get_blob_sidecars`. Throws a `KzgInputError` unless there is a blob and a proof for each commitment. */
export function buildBlobSidecars(
  spec: Spec,
  block: SignedBlock,
  blobs: readonly Uint8Array[],
  proofs: readonly Uint8Array[],
): BlobSidecar[] {
  const commitments = blobCommitmentsOf(block.message.body);
  checkCount("blobs", blobs.length, commitments.length);
  checkCount("proofs", proofs.length, commitments.length);
  if (commitments.length === 0) return [];
  const { signedBlockHeader, branch } = inclusionOf(spec, block);
  return commitments.map((kzgCommitment, index) => ({
    index: BigInt(index),
    blob: blobs[index],
    kzgCommitment,
    kzgProof: proofs[index],
    signedBlockHeader,
    kzgCommitmentInclusionProof: [...commitmentBranch(spec, commitments, index), ...branch],
  }));
}

export function columnFrameOf(spec: Spec, block: SignedBlock): ColumnFrame {
  const { message } = block;
  if (spec.traitsAt(message.slot).hasSeparatePayload) {
    return { slot: message.slot, beaconBlockRoot: blockRootOf(spec, message) };
  }
  const { signedBlockHeader, branch } = inclusionOf(spec, block);
  const kzgCommitments = [...blobCommitmentsOf(message.body)];
  return { kzgCommitments, signedBlockHeader, kzgCommitmentsInclusionProof: branch };
}

/** `get_data_column_sidecars`, from one row for each blob. */
export function columnsOfRows(frame: ColumnFrame, rows: readonly CellsAndProofs[]): ColumnSidecar[] {
  return Array.from({ length: rows.length === 0 ? 0 : CELLS_PER_EXT_BLOB }, (_, index) => ({
    ...frame,
    index: BigInt(index),
    column: rows.map((row) => row.cells[index]),
    kzgProofs: rows.map((row) => row.proofs[index]),
  }));
}

/**
 * All columns of a block in order, or none if it has no blobs. `cellProofs` are those of the first blob, then those of
 * the next, as engines give them. Rejects with a `KzgInputError` if a count is wrong or a blob is malformed.
 */
export async function buildColumns(
  kzg: Kzg,
  frame: ColumnFrame,
  blobs: readonly Uint8Array[],
  cellProofs: readonly Uint8Array[],
  urgency?: Urgency,
): Promise<ColumnSidecar[]> {
  if ("kzgCommitments" in frame) checkCount("blobs", blobs.length, frame.kzgCommitments.length);
  checkCount("cell proofs", cellProofs.length, blobs.length * CELLS_PER_EXT_BLOB);
  const rows = blobs.map(async (blob, row) => ({
    cells: await kzg.computeCells(blob, urgency),
    proofs: cellProofs.slice(row * CELLS_PER_EXT_BLOB, (row + 1) * CELLS_PER_EXT_BLOB),
  }));
  return columnsOfRows(frame, await Promise.all(rows));
}
