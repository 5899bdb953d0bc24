// Hands the blobs and columns that a fork-choice step lists to the chain, which verifies them as it does any others.
import assert from "node:assert/strict";
import { type BlobClaim, type Chain, claimOf } from "@cresset/chain";
import { BYTES_PER_BLOB, fromHex, type Hex, toHex } from "@cresset/crypto";
import { type Refusal, reject, type SignedBlock } from "@cresset/spec";
import type { VectorCase } from "../vector-case.ts";

export interface StepData {
  readonly blobs?: string;
  readonly proofs?: readonly string[];
  readonly columns?: readonly string[];
}

export class SidecarFeed {
  private readonly claims = new Map<Hex, BlobClaim>();

  constructor(private readonly vector: VectorCase) {}

  async beforeBlock(chain: Chain, step: StepData, block: SignedBlock): Promise<Refusal | undefined> {
    const claim = claimOf(this.vector.spec, block);
    this.claims.set(claim.root, claim);
    if (step.blobs === undefined) return this.giveColumns(chain, step, claim);
    const joined = this.vector.bytes(step.blobs);
    const blobs = Array.from({ length: joined.length / BYTES_PER_BLOB }, (_, index) =>
      joined.subarray(index * BYTES_PER_BLOB, (index + 1) * BYTES_PER_BLOB),
    );
    const proofs = (step.proofs ?? []).map((proof) => fromHex(proof));
    const verdict = await chain.sidecars.receiveBlobs(block, { blobs, proofs }, false);
    return "rule" in verdict ? verdict : undefined;
  }

  async beforePayload(chain: Chain, step: StepData, blockRoot: Uint8Array): Promise<Refusal | undefined> {
    if (step.columns === undefined) return undefined;
    const claim = this.claims.get(toHex(blockRoot));
    assert(claim, "the step lists columns of a block that no step gave");
    return this.giveColumns(chain, step, claim);
  }

  /** The listed columns are the specification's sample, so a fault in any of them makes the step invalid. */
  private async giveColumns(chain: Chain, { columns = [] }: StepData, claim: BlobClaim): Promise<Refusal | undefined> {
    if (columns.length === 0) return undefined;
    const deliveries = columns.map((name) => ({
      sidecar: this.vector.message(name, "DataColumnSidecar"),
      origin: name,
    }));
    const [fault] = (await chain.sidecars.receive(claim, deliveries, "sync")).faults;
    return fault && reject(fault.rule, fault.detail);
  }
}
