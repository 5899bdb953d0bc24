import { createHash, randomBytes } from "node:crypto";
import { BYTES_PER_BLOB, type Hex, type Kzg, toHex } from "@cresset/crypto";
import { BYTES_PER_FIELD_ELEMENT, type ForkName, traitsOf, versionedHashOf } from "@cresset/spec";
import type { BlobsBundle } from "../engine.ts";

export interface ProvenBlob {
  readonly blob: Uint8Array;
  readonly commitment: Uint8Array;
  readonly blobProof: Uint8Array;
  readonly cellProofs: readonly Uint8Array[];
}

function blobOf(seed: string): Uint8Array {
  const blob = new Uint8Array(createHash("shake256", { outputLength: BYTES_PER_BLOB }).update(seed).digest());
  // A field element is big-endian, and below 2^255.
  for (let offset = 0; offset < blob.length; offset += BYTES_PER_FIELD_ELEMENT) blob[offset] = 0;
  return blob;
}

/** One for a blob before Fulu, and then one for each cell. */
export function proofsOf(fork: ForkName, { blobProof, cellProofs }: ProvenBlob): Uint8Array[] {
  return traitsOf(fork).hasColumns ? [...cellProofs] : [blobProof];
}

export function bundleOf(fork: ForkName, blobs: readonly ProvenBlob[]): BlobsBundle {
  return {
    commitments: blobs.map((each) => each.commitment),
    proofs: blobs.flatMap((each) => proofsOf(fork, each)),
    blobs: blobs.map((each) => each.blob),
  };
}

/**
 * The blobs that an embedded engine puts in its payloads. Proving one takes most of a second, so each is made once, in
 * the background, and used again in every payload. Pools differ unless they share a seed, so that other nodes must get
 * the data from the network.
 */
export class BlobPool {
  /** Until then, payloads carry the blobs that are done. Rejects if KZG fails. */
  readonly filled: Promise<void>;
  private readonly byVersionedHash = new Map<Hex, ProvenBlob>();
  private isClosed = false;

  constructor(kzg: Kzg, count: number, seed: string = toHex(randomBytes(16))) {
    this.filled = this.fill(kzg, count, seed);
  }

  /** At most `limit` blobs, in an order that turns with the block's number. */
  forBlock(blockNumber: bigint, limit: number): ProvenBlob[] {
    const blobs = [...this.byVersionedHash.values()];
    const first = Number(blockNumber % BigInt(Math.max(1, blobs.length)));
    return [...blobs.slice(first), ...blobs.slice(0, first)].slice(0, limit);
  }

  find(versionedHash: Uint8Array): ProvenBlob | undefined {
    return this.byVersionedHash.get(toHex(versionedHash));
  }

  /** Makes no further blob. */
  close(): void {
    this.isClosed = true;
  }

  private async fill(kzg: Kzg, count: number, seed: string): Promise<void> {
    for (let made = 0; made < count && !this.isClosed; made++) {
      const blob = blobOf(`${seed} ${made}`);
      const commitment = await kzg.blobToCommitment(blob, "background");
      const blobProof = await kzg.computeBlobProof(blob, commitment, "background");
      const { proofs: cellProofs } = await kzg.computeCellsAndProofs(blob, "background");
      this.byVersionedHash.set(toHex(versionedHashOf(commitment)), { blob, commitment, blobProof, cellProofs });
    }
  }
}
