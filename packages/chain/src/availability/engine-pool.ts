// Sidecars made of what the engine's pool holds. As the specification advises, its proofs are not checked again.
import type { Kzg } from "@cresset/crypto";
import { EngineError, type ExecutionEngine } from "@cresset/execution";
import { isForkFrom, type SignedBlock, traitsOf, versionedHashOf, widen } from "@cresset/spec";
import {
  buildBlobSidecars,
  buildColumns,
  type ColumnFrame,
  columnFrameOf,
  type Sidecar,
} from "@cresset/state-transition";
import type { ChainContext } from "../context.ts";
import type { BlobClaim } from "./claim.ts";
import type { SidecarMetrics } from "./sidecar-metrics.ts";

export interface PoolParts {
  readonly context: ChainContext;
  readonly engine: ExecutionEngine;
  readonly kzg: Kzg;
  readonly metrics: SidecarMetrics;
}

export interface PoolQuery {
  readonly claim: BlobClaim;
  /** Gives the sidecars their header. */
  readonly origin: SignedBlock | ColumnFrame;
  /** Gossip goes on while the engine answers. */
  needed(): number[];
}

/** Nothing if the engine lacks the blobs or fails, since peers are asked anyway. */
export async function sidecarsFromPool(parts: PoolParts, query: PoolQuery): Promise<Sidecar[]> {
  try {
    return await fetchSidecars(parts, query);
  } catch (error) {
    if (!(error instanceof EngineError)) throw error;
    parts.context.log.debug({ root: query.claim.root, cause: error.message }, "The blob pool did not answer");
    return [];
  }
}

async function fetchSidecars(parts: PoolParts, { claim, origin, needed }: PoolQuery): Promise<Sidecar[]> {
  const { context, engine, kzg, metrics } = parts;
  const { spec } = context;
  const fork = spec.forkAtSlot(claim.slot);
  if (engine.getBlobs === undefined || !isForkFrom(fork, "deneb")) return [];
  const hashes = claim.commitments.map(versionedHashOf);
  const counted = traitsOf(fork).hasColumns ? metrics : undefined;
  counted?.poolRequests.inc();
  const stopAsking = counted?.poolSeconds.startTimer();
  const pooled = await engine.getBlobs(fork, hashes).finally(() => stopAsking?.());
  const found = pooled.filter((each) => each !== undefined);
  if (found.length === hashes.length) counted?.poolAnswers.inc();
  if (needed().length === 0) return [];

  if (!traitsOf(fork).hasColumns) {
    if (found.length === 0 || !("message" in origin)) return [];
    // A blob stands alone, so those that the pool lacks are only left out.
    const blobs = pooled.map((each) => each?.blob ?? new Uint8Array(0));
    const proofs = pooled.map((each) => each?.proofs[0] ?? new Uint8Array(0));
    return buildBlobSidecars(spec, origin, blobs, proofs).filter((_, index) => pooled[index] !== undefined);
  }

  const frame = (): ColumnFrame => ("message" in origin ? columnFrameOf(spec, origin) : origin);
  if (found.length === hashes.length) {
    const stop = metrics.buildSeconds.startTimer();
    const blobs = found.map(({ blob }) => blob);
    const columns = await buildColumns(
      kzg,
      frame(),
      blobs,
      found.flatMap(({ proofs }) => proofs),
    );
    stop();
    return columns;
  }

  const indices = needed();
  const rows = (await engine.getCells?.(hashes, indices)) ?? [];
  const whole = indices.flatMap((index, position) => {
    const cells = rows.flatMap((row) => row[position] ?? []);
    if (cells.length < hashes.length) return [];
    return { index: widen(index), column: cells.map(({ cell }) => cell), kzgProofs: cells.map(({ proof }) => proof) };
  });
  const shared = whole.length === 0 ? undefined : frame();
  return shared === undefined ? [] : whole.map((column) => ({ ...shared, ...column }));
}
