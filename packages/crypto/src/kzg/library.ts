// The two KZG libraries behind one face. Each carries the mainnet ceremony's setup, which every network uses.
import { createRequire } from "node:module";

/** `c-kzg` is compiled on installation, where that can be done. `node-eth-kzg` is prebuilt. */
export type KzgLibraryName = "c-kzg" | "node-eth-kzg";

export interface CellsAndProofs {
  readonly cells: Uint8Array[];
  readonly proofs: Uint8Array[];
}

interface SharedFunctions {
  blobToKzgCommitment(blob: Uint8Array): Uint8Array;
  computeBlobKzgProof(blob: Uint8Array, commitment: Uint8Array): Uint8Array;
  verifyBlobKzgProofBatch(blobs: Uint8Array[], commitments: Uint8Array[], proofs: Uint8Array[]): boolean;
  computeCells(blob: Uint8Array): Uint8Array[];
  verifyCellKzgProofBatch(
    commitments: Uint8Array[],
    cellIndices: number[],
    cells: Uint8Array[],
    proofs: Uint8Array[],
  ): boolean;
}

/** Every function blocks its thread, and throws for bytes that are no field element or point. */
export interface KzgLibrary extends SharedFunctions {
  computeCellsAndKzgProofs(blob: Uint8Array): CellsAndProofs;
  recoverCellsAndKzgProofs(cellIndices: number[], cells: Uint8Array[]): CellsAndProofs;
}

/** Declared here, since the package's own declarations are missing wherever it did not build. */
interface CKzg extends SharedFunctions {
  loadTrustedSetup(precompute: number): void;
  computeCellsAndKzgProofs(blob: Uint8Array): [Uint8Array[], Uint8Array[]];
  recoverCellsAndKzgProofs(cellIndices: number[], cells: Uint8Array[]): [Uint8Array[], Uint8Array[]];
}

const require = createRequire(import.meta.url);

// Neither precomputes: that would halve the time to prove and recover, which is rare, for 100 MiB on each thread.
const LOADERS: Record<KzgLibraryName, () => KzgLibrary> = {
  "c-kzg": () => {
    const library: CKzg = require("c-kzg");
    library.loadTrustedSetup(0);
    const named = ([cells, proofs]: [Uint8Array[], Uint8Array[]]): CellsAndProofs => ({ cells, proofs });
    return {
      ...library,
      computeCellsAndKzgProofs: (blob) => named(library.computeCellsAndKzgProofs(blob)),
      recoverCellsAndKzgProofs: (indices, cells) => named(library.recoverCellsAndKzgProofs(indices, cells)),
    };
  },
  "node-eth-kzg": () => {
    const { DasContextJs }: typeof import("@crate-crypto/node-eth-kzg") = require("@crate-crypto/node-eth-kzg");
    return DasContextJs.create({ usePrecomp: false });
  },
};

export interface LoadedLibrary {
  readonly name: KzgLibraryName;
  readonly library: KzgLibrary;
}

/** The first of `candidates` that loads. It takes about 3 seconds. */
export function loadLibrary(candidates: readonly KzgLibraryName[]): LoadedLibrary {
  const causes: string[] = [];
  for (const name of candidates) {
    try {
      return { name, library: LOADERS[name]() };
    } catch (error) {
      causes.push(`${name}: ${String(error).split("\n")[0]}`);
    }
  }
  const remedy = "Install Python, make and a C++ compiler, then install Cresset again";
  throw new Error(`No KZG library loads on this system (${causes.join("; ")}). ${remedy}`);
}
