import { availableParallelism } from "node:os";
import type { Worker } from "node:worker_threads";
import { BatchingVerifier } from "./batching-verifier.ts";
import type { KeyTable } from "./key-table.ts";
import { packageFile } from "./package-file.ts";
import {
  KEYS_PER_PAIRING,
  type KeySummer,
  keyCountOf,
  type SignatureSet,
  type SignatureVerifier,
} from "./signature-set.ts";
import { type Urgency, WorkerPool } from "./worker-pool.ts";

export type BlsTask =
  | { kind: "verify"; sets: SignatureSet[] }
  | { kind: "sum"; groups: Uint32Array[] }
  | { kind: "decompress"; indices: Uint32Array };

/** Only the list that the task asks for is filled. */
export interface BlsReply {
  readonly verdicts: boolean[];
  readonly sums: (Uint8Array | undefined)[];
}

export interface BlsRequest {
  readonly newSegments: Uint8Array[];
  readonly task: BlsTask;
}

/** About 25 ms of work, which is the longest that a signature waits behind decompression. */
const KEYS_PER_DECOMPRESSION_JOB = 1024;
/** About 10 ms at mainnet's size. */
const GROUPS_PER_SUM_JOB = 8;
/** Each thread costs about 15 MiB, and mainnet's signatures do not keep more than this many busy. */
const MAX_THREADS = 8;

function cost(set: SignatureSet): number {
  return KEYS_PER_PAIRING + keyCountOf(set);
}

/** Copies the bytes, since posting a view would clone the whole buffer behind it. */
function detached(set: SignatureSet): SignatureSet {
  return {
    indices: set.indices.slice(),
    publicKeys: set.publicKeys.map((key) => new Uint8Array(key)),
    groups: set.groups,
    message: new Uint8Array(set.message),
    signature: new Uint8Array(set.signature),
  };
}

/** Deals the positions of `sets` into at most `count` shares of about equal cost. */
function shareOut(sets: readonly SignatureSet[], count: number): number[][] {
  const shares = Array.from({ length: Math.min(count, sets.length) }, () => ({ cost: 0, positions: [] as number[] }));
  for (const position of [...sets.keys()].sort((left, right) => cost(sets[right]) - cost(sets[left]))) {
    const lightest = shares.reduce((best, share) => (share.cost < best.cost ? share : best));
    lightest.cost += cost(sets[position]);
    lightest.positions.push(position);
  }
  return shares.map((share) => share.positions);
}

/**
 * Verifies signatures on worker threads, which read validators' keys from the shared table. Its own `verify` is for
 * blocks: it spreads over all threads, and goes before everything else.
 */
export class BlsPool implements SignatureVerifier, KeySummer {
  /** For aggregates and other small messages. It leaves one thread to blocks, if there are several. */
  readonly batched: SignatureVerifier;
  /** The same for the single votes of strangers, which wait for all of those. */
  readonly bulk: SignatureVerifier;
  /** For what nobody waits for yet. It uses one thread, and only when no other signature is waiting. */
  readonly background: SignatureVerifier;
  private readonly pool: WorkerPool<BlsRequest, BlsReply>;
  private readonly segmentsSent = new WeakMap<Worker, number>();

  constructor(
    private readonly table: KeyTable,
    threads: number = Math.min(availableParallelism(), MAX_THREADS),
  ) {
    this.pool = new WorkerPool(packageFile("dist/bls.worker.js"), threads);
    const batching = (urgency: Urgency, maxUnderWay: number): SignatureVerifier =>
      new BatchingVerifier((sets) => this.verifyOnOneThread(sets, urgency), maxUnderWay);
    this.batched = batching("ordinary", Math.max(1, threads - 1));
    this.bulk = batching("bulk", threads);
    this.background = batching("background", 1);
  }

  async verify(sets: readonly SignatureSet[]): Promise<boolean[]> {
    const verdicts = new Array<boolean>(sets.length).fill(false);
    await Promise.all(
      shareOut(sets, this.pool.size).map(async (positions) => {
        const results = await this.verifyOnOneThread(positions.map((position) => sets[position]));
        for (const [index, position] of positions.entries()) verdicts[position] = results[index];
      }),
    );
    return verdicts;
  }

  get threads(): number {
    return this.pool.size;
  }

  /** Slower than `verify`, for less work in all. */
  async verifyOnOneThread(sets: readonly SignatureSet[], urgency: Urgency = "urgent"): Promise<boolean[]> {
    return (await this.run({ kind: "verify", sets: sets.map(detached) }, urgency)).verdicts;
  }

  /** On one thread, in short jobs that take turns with aggregates. */
  async sumKeys(groups: readonly Uint32Array[]): Promise<(Uint8Array | undefined)[]> {
    const sums: (Uint8Array | undefined)[] = [];
    while (sums.length < groups.length) {
      const part = groups.slice(sums.length, sums.length + GROUPS_PER_SUM_JOB).map((group) => group.slice());
      sums.push(...(await this.run({ kind: "sum", groups: part }, "ordinary")).sums);
    }
    return sums;
  }

  /** Decompresses stored keys ahead of their first use, whenever no signature is waiting. */
  async decompress(indices: Uint32Array): Promise<void> {
    let next = 0;
    const drain = async (): Promise<void> => {
      while (next < indices.length) {
        const part = indices.slice(next, next + KEYS_PER_DECOMPRESSION_JOB);
        next += part.length;
        await this.run({ kind: "decompress", indices: part }, "background");
      }
    };
    await Promise.all(Array.from({ length: this.pool.size }, drain));
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private run(task: BlsTask, urgency: Urgency): Promise<BlsReply> {
    return this.pool.run((thread) => {
      const sent = this.segmentsSent.get(thread) ?? 0;
      const newSegments = this.table.segmentsFrom(sent);
      this.segmentsSent.set(thread, sent + newSegments.length);
      return { newSegments, task };
    }, urgency);
  }
}
