import { availableParallelism } from "node:os";
import { concatBytes } from "../bytes.ts";
import { packageFile } from "../package-file.ts";
import { type Urgency, WorkerPool } from "../worker-pool.ts";
import { exitGate } from "./exit-gate.ts";
import type { CellsAndProofs, KzgLibraryName } from "./library.ts";
import {
  BYTES_PER_BLOB,
  BYTES_PER_CELL,
  BYTES_PER_POINT,
  CELLS_PER_EXT_BLOB,
  type KzgRequest,
  type Outcome,
  type PackedCellClaim,
  splitBytes,
  type TaskInput,
  type TaskName,
  type TaskResult,
} from "./tasks.ts";

/** The input has the wrong size, or holds bytes that are no field element or point. Its sender is at fault. */
export class KzgInputError extends Error {}

/** That each cell lies at its index in the blob of its commitment. The four lists are of one length. */
export interface CellClaim {
  readonly commitments: readonly Uint8Array[];
  readonly cellIndices: readonly number[];
  readonly cells: readonly Uint8Array[];
  readonly proofs: readonly Uint8Array[];
}

export interface KzgOptions {
  /** The first that loads is used. */
  readonly libraries?: readonly KzgLibraryName[];
  readonly threads?: number;
}

/** Cell claims that no thread has taken yet, and which more may join. */
interface OpenBatch {
  readonly claims: PackedCellClaim[];
  readonly outcomes: Promise<Outcome<boolean>[]>;
}

/** Each costs about 15 MiB and 3 s of loading. Four verify a supernode's columns of 21 blobs in 150 ms. */
const MAX_THREADS = 4;
/** About 100 ms of work. Beyond it, a larger batch saves little. */
const MAX_CELLS_PER_BATCH = 512;
/** One false claim has all the others of its batch checked again, at 3 ms or more each. */
const MAX_CLAIMS_PER_BATCH = 32;

/** Checks sizes, and copies: posting a view would clone the whole buffer behind it. */
function joined(name: string, items: readonly Uint8Array[], size: number, count: number = items.length): Uint8Array {
  if (items.length !== count) throw new KzgInputError(`expected ${count} ${name}s, found ${items.length}`);
  const odd = items.find((item) => item.length !== size);
  if (odd !== undefined) throw new KzgInputError(`a ${name} has ${size} bytes, not ${odd.length}`);
  return concatBytes(items);
}

function checkedIndices(indices: readonly number[]): number[] {
  const odd = indices.findIndex((index) => !Number.isInteger(index) || index < 0 || index >= CELLS_PER_EXT_BLOB);
  if (odd !== -1) throw new KzgInputError(`a blob has no cell ${indices[odd]}`);
  return [...indices];
}

function resultOf<Result>(outcome: Outcome<Result>): Result {
  if ("malformed" in outcome) throw new KzgInputError(outcome.malformed);
  return outcome.result;
}

function hasRoom({ claims }: OpenBatch, claim: PackedCellClaim): boolean {
  const cells = claims.reduce((sum, each) => sum + each.cellIndices.length, claim.cellIndices.length);
  return claims.length < MAX_CLAIMS_PER_BATCH && cells <= MAX_CELLS_PER_BATCH;
}

/**
 * KZG on threads of its own, so that half a second of proving never holds up a signature. Nothing is loaded before the
 * first call, and idle threads do not keep the process alive. Methods take raw bytes, and reject with a `KzgInputError`
 * for malformed ones.
 */
export class Kzg {
  private readonly pool: WorkerPool<KzgRequest, Outcome<unknown>>;
  private readonly libraries: readonly KzgLibraryName[];
  private readonly openBatches = new Map<Urgency, OpenBatch>();
  private loading: Promise<KzgLibraryName> | undefined;

  constructor(options: KzgOptions = {}) {
    const threads = options.threads ?? Math.min(Math.max(1, availableParallelism() - 1), MAX_THREADS);
    this.pool = new WorkerPool(packageFile("dist/kzg.worker.js"), threads);
    this.libraries = options.libraries ?? ["c-kzg", "node-eth-kzg"];
  }

  /** Loads the setup on all threads at once, so that no later call meets a cold one. Says which library is in use. */
  load(): Promise<KzgLibraryName> {
    this.loading ??= Promise.all(
      Array.from({ length: this.pool.size }, () => this.submit("load", () => undefined, "urgent")),
    ).then(
      ([name]) => name,
      (error) => {
        this.loading = undefined;
        throw error;
      },
    );
    return this.loading;
  }

  async blobToCommitment(blob: Uint8Array, urgency: Urgency = "ordinary"): Promise<Uint8Array> {
    return this.run("commit", joined("blob", [blob], BYTES_PER_BLOB), urgency);
  }

  async computeBlobProof(blob: Uint8Array, commitment: Uint8Array, urgency: Urgency = "ordinary"): Promise<Uint8Array> {
    const input = {
      blob: joined("blob", [blob], BYTES_PER_BLOB),
      commitment: joined("commitment", [commitment], BYTES_PER_POINT),
    };
    return this.run("proveBlob", input, urgency);
  }

  async verifyBlobProofs(
    blobs: readonly Uint8Array[],
    commitments: readonly Uint8Array[],
    proofs: readonly Uint8Array[],
    urgency: Urgency = "urgent",
  ): Promise<boolean> {
    const input = {
      blobs: joined("blob", blobs, BYTES_PER_BLOB),
      commitments: joined("commitment", commitments, BYTES_PER_POINT, blobs.length),
      proofs: joined("proof", proofs, BYTES_PER_POINT, blobs.length),
    };
    return blobs.length === 0 || this.run("verifyBlobs", input, urgency);
  }

  /** All cells of a blob, in about 7 ms. */
  async computeCells(blob: Uint8Array, urgency: Urgency = "urgent"): Promise<Uint8Array[]> {
    return splitBytes(await this.run("extend", joined("blob", [blob], BYTES_PER_BLOB), urgency), BYTES_PER_CELL);
  }

  /** About half a second. */
  async computeCellsAndProofs(blob: Uint8Array, urgency: Urgency = "ordinary"): Promise<CellsAndProofs> {
    const { cells, proofs } = await this.run("proveCells", joined("blob", [blob], BYTES_PER_BLOB), urgency);
    return { cells: splitBytes(cells, BYTES_PER_CELL), proofs: splitBytes(proofs, BYTES_PER_POINT) };
  }

  /** All cells and proofs of a blob from at least half of its cells, in ascending order. About half a second. */
  async recoverCellsAndProofs(
    indices: readonly number[],
    known: readonly Uint8Array[],
    urgency: Urgency = "ordinary",
  ): Promise<CellsAndProofs> {
    const input = {
      cellIndices: checkedIndices(indices),
      cells: joined("cell", known, BYTES_PER_CELL, indices.length),
    };
    if (indices.length < CELLS_PER_EXT_BLOB / 2) {
      throw new KzgInputError(`recovery needs ${CELLS_PER_EXT_BLOB / 2} cells, not ${indices.length}`);
    }
    if (indices.some((index, position) => position > 0 && index <= indices[position - 1])) {
      throw new KzgInputError("the cells to recover from are not in ascending order");
    }
    const { cells, proofs } = await this.run("recover", input, urgency);
    return { cells: splitBytes(cells, BYTES_PER_CELL), proofs: splitBytes(proofs, BYTES_PER_POINT) };
  }

  /** Claims that wait at the same time are verified as one batch, at a third of the cost. Each gets its own answer. */
  async verifyCellProofs(claim: CellClaim, urgency: Urgency = "urgent"): Promise<boolean> {
    const count = claim.cells.length;
    if (claim.cellIndices.length !== count) {
      throw new KzgInputError(`expected ${count} cell indices, found ${claim.cellIndices.length}`);
    }
    const packed = {
      commitments: joined("commitment", claim.commitments, BYTES_PER_POINT, count),
      cellIndices: checkedIndices(claim.cellIndices),
      cells: joined("cell", claim.cells, BYTES_PER_CELL),
      proofs: joined("proof", claim.proofs, BYTES_PER_POINT, count),
    };
    if (count === 0) return true;
    const open = this.openBatches.get(urgency);
    const batch = open !== undefined && hasRoom(open, packed) ? open : this.openBatch(urgency);
    const position = batch.claims.push(packed) - 1;
    return resultOf((await batch.outcomes)[position]);
  }

  private openBatch(urgency: Urgency): OpenBatch {
    const claims: PackedCellClaim[] = [];
    const seal = (): PackedCellClaim[] => {
      if (this.openBatches.get(urgency)?.claims === claims) this.openBatches.delete(urgency);
      return claims;
    };
    const outcomes = this.load()
      .then(() => this.submit("verifyCells", seal, urgency))
      .finally(seal);
    const batch = { claims, outcomes };
    this.openBatches.set(urgency, batch);
    return batch;
  }

  private async run<Name extends TaskName>(
    name: Name,
    input: TaskInput<Name>,
    urgency: Urgency,
  ): Promise<TaskResult<Name>> {
    await this.load();
    return this.submit(name, () => input, urgency);
  }

  /** `input` is called when a thread takes the task. */
  private async submit<Name extends TaskName>(
    name: Name,
    input: () => TaskInput<Name>,
    urgency: Urgency,
  ): Promise<TaskResult<Name>> {
    const request = (): KzgRequest => ({ libraries: this.libraries, exitGate: exitGate(), name, input: input() });
    return resultOf(await this.pool.run(request, urgency)) as TaskResult<Name>;
  }
}

let shared: Kzg | undefined;

/** KZG keeps no state but the setup, which is slow to load and the same for all networks, so a process needs one. */
export function sharedKzg(): Kzg {
  shared ??= new Kzg();
  return shared;
}
