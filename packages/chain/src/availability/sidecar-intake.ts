// The one way in for columns and blob sidecars, whatever their source.
import { type Hex, type Kzg, KzgInputError } from "@cresset/crypto";
import type { ExecutionEngine } from "@cresset/execution";
import { accept, type Refusal, reject, type SignedBlock, type Verdict, type Wait } from "@cresset/spec";
import { buildBlobSidecars, buildColumns, columnFrameOf, type Sidecar } from "@cresset/state-transition";
import type { Registry } from "prom-client";
import type { BackgroundWork } from "../background-work.ts";
import type { VerificationContext } from "../verification/block-candidate.ts";
import { SidecarVerifier } from "../verification/sidecar-verifier.ts";
import type { SidecarImport, Verified } from "../verification/verified.ts";
import type { Availability } from "./availability.ts";
import { type BlobClaim, claimOf, kindAt } from "./claim.ts";
import { Completion } from "./completion.ts";
import { SidecarMetrics } from "./sidecar-metrics.ts";

export interface SidecarDelivery {
  readonly sidecar: Sidecar;
  /** Who sent it. */
  readonly origin: string;
}

export interface SidecarFault extends Omit<Refusal, "kind"> {
  readonly origin: string;
}

export interface BlobData {
  readonly blobs: readonly Uint8Array[];
  /** One for each blob before Fulu, and one for each cell from then on. */
  readonly proofs: readonly Uint8Array[];
}

export interface SidecarIntakeParts {
  readonly context: VerificationContext;
  readonly availability: Availability;
  readonly engine: ExecutionEngine | undefined;
  readonly kzg: Kzg;
  readonly background: BackgroundWork;
  readonly registry: Registry;
}

export class SidecarIntake {
  private readonly metrics: SidecarMetrics;
  private readonly verifier: SidecarVerifier;
  private readonly completion: Completion;
  private publisher: ((sidecar: Sidecar) => Promise<unknown>) | undefined;

  constructor(private readonly parts: SidecarIntakeParts) {
    this.metrics = new SidecarMetrics(parts.registry);
    this.verifier = new SidecarVerifier(parts.context, parts.kzg, this.metrics);
    this.completion = new Completion({
      ...parts,
      metrics: this.metrics,
      deliver: (claim, sidecars, isRecent) => this.takeMade(claim, sidecars, isRecent),
    });
  }

  /** `publish` is given the sidecars of our own subnets that we rebuild or make from the engine's pool. */
  publishThrough(publish: ((sidecar: Sidecar) => Promise<unknown>) | undefined): void {
    this.publisher = publish;
  }

  /** The caller holds one that has to wait, and brings it again. */
  async receiveGossip(sidecar: Sidecar, subnet: number | undefined): Promise<Verdict<undefined>> {
    const stop = "column" in sidecar ? this.metrics.gossipSeconds.startTimer() : undefined;
    const verdict = await this.verifier.verify(sidecar, { source: "gossip", subnet });
    stop?.();
    if (verdict.kind !== "accept") return verdict;
    const { availability, context } = this.parts;
    availability.add(verdict.value);
    context.events.emit("sidecar", verdict.value);
    const gathering = availability.gathering(verdict.value.root);
    if (gathering !== undefined) {
      gathering.isVouchedFor = true;
      this.completion.advance(gathering);
    }
    return accept(undefined);
  }

  /**
   * Takes the good ones among a block's sidecars, and names each peer that sent a bad one. Those from sync stay in
   * memory until the import. Those from backfill go to disk, so their block must be one that we hold.
   */
  async receive(
    claim: BlobClaim,
    deliveries: readonly SidecarDelivery[],
    source: "sync" | "backfill",
  ): Promise<{ faults: SidecarFault[] }> {
    const { availability } = this.parts;
    const verdicts = await Promise.all(
      deliveries.map(({ sidecar }) => this.verifier.verify(sidecar, { source, claim })),
    );
    const pieces = verdicts.flatMap((verdict) => (verdict.kind === "accept" ? [verdict.value] : []));
    if (source === "backfill") await availability.storeFinalized(claim, pieces);
    else if (pieces.length > 0) this.gather(claim, pieces);

    const faults = new Map<string, SidecarFault>();
    for (const [position, verdict] of verdicts.entries()) {
      const { origin } = deliveries[position];
      if (verdict.kind !== "reject" || faults.has(origin)) continue;
      faults.set(origin, { origin, rule: verdict.rule, detail: verdict.detail });
    }
    return { faults: [...faults.values()] };
  }

  /**
   * Makes all sidecars of a block that an API caller publishes, and holds them for its import. `isOwn` says that the
   * data is what our engine gave for this block, whose proofs need no check.
   */
  async receiveBlobs(block: SignedBlock, data: BlobData, isOwn: boolean): Promise<Verdict<Sidecar[]>> {
    const claim = claimOf(this.parts.context.spec, block);
    let sidecars: Sidecar[];
    try {
      sidecars = await this.build(block, claim, data);
    } catch (error) {
      if (error instanceof KzgInputError)
        return reject(
          "blob_malformed",
          `a blob is no list of field elements, or its proofs are amiss (${error.message})`,
        );
      throw error;
    }
    const pieces = await this.verifyAll(claim, sidecars, isOwn ? "local" : "api");
    if (!Array.isArray(pieces)) return pieces;
    for (const piece of pieces) this.parts.availability.add(piece);
    return accept(sidecars);
  }

  /** For sidecars that go out from this node: gossip must treat them as had. */
  notePublished(root: Hex, slot: number, sidecars: readonly Sidecar[]): void {
    for (const sidecar of sidecars) {
      if (!this.verifier.markSeen(sidecar)) continue;
      this.parts.context.events.emit("sidecar", { root, slot, index: Number(sidecar.index), sidecar });
    }
  }

  /** For a block that its proposer is known to have signed: begins to look for its data. */
  expect(claim: BlobClaim, block?: SignedBlock): void {
    const gathering = this.parts.availability.expect(claim);
    if (gathering === undefined) return;
    gathering.isVouchedFor = true;
    this.completion.advance(gathering, block);
  }

  /** The gate of an import: of `block`, or without one of a Gloas payload. */
  admit(claim: BlobClaim, block?: SignedBlock): Promise<Wait | undefined> {
    this.expect(claim, block);
    return this.parts.availability.admit(claim);
  }

  close(): void {
    this.completion.close();
  }

  private gather(claim: BlobClaim, pieces: readonly Verified<SidecarImport>[]): void {
    const { availability } = this.parts;
    const gathering = availability.expect(claim);
    if (gathering === undefined) return;
    for (const piece of pieces) availability.add(piece);
    this.completion.advance(gathering);
  }

  private async build(block: SignedBlock, claim: BlobClaim, { blobs, proofs }: BlobData): Promise<Sidecar[]> {
    const { context, kzg } = this.parts;
    if (blobs.length === 0) return [];
    if (kindAt(context.spec, claim.slot) === "blob") return buildBlobSidecars(context.spec, block, blobs, proofs);
    const stop = this.metrics.buildSeconds.startTimer();
    const columns = await buildColumns(kzg, columnFrameOf(context.spec, block), blobs, proofs);
    stop();
    return columns;
  }

  private async verifyAll(
    claim: BlobClaim,
    sidecars: readonly Sidecar[],
    source: "api" | "local",
  ): Promise<Verified<SidecarImport>[] | Refusal | Wait> {
    const pieces: Verified<SidecarImport>[] = [];
    for (const verdict of await Promise.all(sidecars.map((each) => this.verifier.verify(each, { source, claim })))) {
      if (verdict.kind !== "accept") return verdict;
      pieces.push(verdict.value);
    }
    return pieces;
  }

  /** Gives the number of sidecars that were new to us. */
  private async takeMade(claim: BlobClaim, sidecars: readonly Sidecar[], isRecent: boolean): Promise<number> {
    const { availability, background } = this.parts;
    const pieces = await this.verifyAll(claim, sidecars, "local");
    if (!Array.isArray(pieces)) throw new Error(`a sidecar of our own making was refused: ${JSON.stringify(pieces)}`);
    const added = pieces.filter((piece) => availability.add(piece)).map(({ sidecar }) => sidecar);
    const publish = this.publisher;
    if (!isRecent) return added.length;
    this.notePublished(claim.root, claim.slot, added);
    if (publish) background.start("Could not publish sidecars", Promise.all(added.map((sidecar) => publish(sidecar))));
    return added.length;
  }
}
