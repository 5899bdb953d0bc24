// What a KZG thread is asked, and how it does it. Lists travel joined into one buffer, which is copied once.
import { concatBytes } from "../bytes.ts";
import type { CellsAndProofs, KzgLibrary, KzgLibraryName, LoadedLibrary } from "./library.ts";

export const BYTES_PER_BLOB = 131_072;
export const BYTES_PER_CELL = 2048;
export const BYTES_PER_POINT = 48;
export const CELLS_PER_EXT_BLOB = 128;

export interface PackedCellClaim {
  readonly commitments: Uint8Array;
  readonly cellIndices: readonly number[];
  readonly cells: Uint8Array;
  readonly proofs: Uint8Array;
}

interface PackedCells {
  readonly cells: Uint8Array;
  readonly proofs: Uint8Array;
}

/** `malformed` is the library's reason for refusing the input. */
export type Outcome<Result> = { readonly result: Result } | { readonly malformed: string };

interface Signatures {
  load: { input: undefined; result: KzgLibraryName };
  commit: { input: Uint8Array; result: Uint8Array };
  proveBlob: { input: { blob: Uint8Array; commitment: Uint8Array }; result: Uint8Array };
  verifyBlobs: { input: { blobs: Uint8Array; commitments: Uint8Array; proofs: Uint8Array }; result: boolean };
  extend: { input: Uint8Array; result: Uint8Array };
  proveCells: { input: Uint8Array; result: PackedCells };
  recover: { input: { cellIndices: number[]; cells: Uint8Array }; result: PackedCells };
  verifyCells: { input: readonly PackedCellClaim[]; result: Outcome<boolean>[] };
}

export type TaskName = keyof Signatures;
export type TaskInput<Name extends TaskName> = Signatures[Name]["input"];
export type TaskResult<Name extends TaskName> = Signatures[Name]["result"];

export interface KzgRequest<Name extends TaskName = TaskName> {
  readonly libraries: readonly KzgLibraryName[];
  readonly exitGate: Int32Array;
  readonly name: Name;
  readonly input: TaskInput<Name>;
}

export function splitBytes(joined: Uint8Array, size: number): Uint8Array[] {
  return Array.from({ length: joined.length / size }, (_, index) => joined.subarray(index * size, (index + 1) * size));
}

function packed({ cells, proofs }: CellsAndProofs): PackedCells {
  return { cells: concatBytes(cells), proofs: concatBytes(proofs) };
}

function outcomeOf<Result>(call: () => Result): Outcome<Result> {
  try {
    return { result: call() };
  } catch (error) {
    return { malformed: error instanceof Error ? error.message : String(error) };
  }
}

/** Checks all claims as one, and each alone only if that fails. */
function verifyCells(library: KzgLibrary, claims: readonly PackedCellClaim[]): Outcome<boolean>[] {
  const together = outcomeOf(() =>
    library.verifyCellKzgProofBatch(
      claims.flatMap((claim) => splitBytes(claim.commitments, BYTES_PER_POINT)),
      claims.flatMap((claim) => claim.cellIndices),
      claims.flatMap((claim) => splitBytes(claim.cells, BYTES_PER_CELL)),
      claims.flatMap((claim) => splitBytes(claim.proofs, BYTES_PER_POINT)),
    ),
  );
  if (claims.length === 1 || ("result" in together && together.result)) return claims.map(() => together);
  return claims.flatMap((claim) => verifyCells(library, [claim]));
}

const TASKS: { [Name in TaskName]: (loaded: LoadedLibrary, input: TaskInput<Name>) => TaskResult<Name> } = {
  load: ({ name }) => name,
  commit: ({ library }, blob) => new Uint8Array(library.blobToKzgCommitment(blob)),
  proveBlob: ({ library }, { blob, commitment }) => new Uint8Array(library.computeBlobKzgProof(blob, commitment)),
  verifyBlobs: ({ library }, { blobs, commitments, proofs }) =>
    library.verifyBlobKzgProofBatch(
      splitBytes(blobs, BYTES_PER_BLOB),
      splitBytes(commitments, BYTES_PER_POINT),
      splitBytes(proofs, BYTES_PER_POINT),
    ),
  extend: ({ library }, blob) => concatBytes(library.computeCells(blob)),
  proveCells: ({ library }, blob) => packed(library.computeCellsAndKzgProofs(blob)),
  recover: ({ library }, { cellIndices, cells }) =>
    packed(library.recoverCellsAndKzgProofs(cellIndices, splitBytes(cells, BYTES_PER_CELL))),
  verifyCells: ({ library }, claims) => verifyCells(library, claims),
};

export function runTask<Name extends TaskName>(
  loaded: LoadedLibrary,
  { name, input }: KzgRequest<Name>,
): Outcome<TaskResult<Name>> {
  return outcomeOf(() => TASKS[name](loaded, input));
}
