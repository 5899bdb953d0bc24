// Decides when a block's data is available: before Gloas that gates the block's import, and from then on its payload's.
import type { Hex } from "@cresset/crypto";
import { type Cancel, type Wait, waitFor } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { encodeSidecar, type Sidecar } from "@cresset/state-transition";
import type { BackgroundWork } from "../background-work.ts";
import type { ChainContext } from "../context.ts";
import type { Custody } from "../custody/custody.ts";
import type { SidecarImport, Verified } from "../verification/verified.ts";
import { type BlobClaim, firstRetainedSlot, isWithinRetention, kindAt } from "./claim.ts";
import { type Gathering, Gatherings, MAX_GATHERED_BYTES, MIN_GATHERED_BYTES } from "./gatherings.ts";

/** As long as a block waits for its data. */
const MAX_SLOTS_UNUSED = 64;

/** Vouches for data whose sidecars the chain lacks. */
export interface DataAvailability {
  isAvailable(claim: BlobClaim): Promise<boolean>;
}

export class Availability {
  private readonly gatherings: Gatherings;
  private readonly stopTidying: Cancel;
  private prunedBefore = 0;

  /** `onComplete` is called when the last sidecar that a block needs has come. */
  constructor(
    private readonly context: ChainContext,
    private readonly custody: Custody,
    private readonly background: BackgroundWork,
    private readonly onComplete: () => void,
    private readonly standIn?: DataAvailability,
  ) {
    this.gatherings = new Gatherings(Math.max(MIN_GATHERED_BYTES, MAX_GATHERED_BYTES * context.cacheScale));
    this.stopTidying = context.clock.everySlot(() => this.tidy());
  }

  gathering(root: Hex): Gathering | undefined {
    return this.gatherings.get(root);
  }

  /** Nothing for a block that needs no data. */
  expect(claim: BlobClaim): Gathering | undefined {
    if (this.required(claim).length === 0) return undefined;
    const gathering = this.gatherings.open(claim.root, claim.slot, this.context.clock.currentSlot);
    gathering.claim = claim;
    return gathering;
  }

  /** Says whether the sidecar is new to us. */
  add(piece: Verified<SidecarImport>): boolean {
    const wasComplete = this.isComplete(piece.root);
    const isNew = !this.isImported(piece.root) && this.gatherings.add(piece, this.context.clock.currentSlot);
    if (!wasComplete && this.isComplete(piece.root)) this.onComplete();
    return isNew;
  }

  /** The indices that an import needs: the columns that we sample, or every blob. */
  required({ slot, commitments }: BlobClaim): readonly number[] {
    const { spec, clock } = this.context;
    if (commitments.length === 0 || !isWithinRetention(clock, slot)) return [];
    return kindAt(spec, slot) === "column" ? this.custody.sampledColumns(spec.epochAt(slot)) : [...commitments.keys()];
  }

  needed(claim: BlobClaim): number[] {
    const gathering = this.gatherings.get(claim.root);
    if (gathering?.isStored || this.isImported(claim.root)) return [];
    return this.required(claim).filter((index) => !gathering?.pieces.has(index));
  }

  isComplete(root: Hex): boolean {
    const claim = this.gatherings.get(root)?.claim;
    return claim !== undefined && this.needed(claim).length === 0;
  }

  /** For a block in fork choice. Under Gloas its data can be there before its payload. */
  async isAvailableFor(root: Hex): Promise<boolean> {
    const { forkChoice, states } = this.context;
    const node = forkChoice.get(root);
    if (node === undefined || node.payload !== "missing") return node !== undefined;
    const state = await states.ofBlock(node, "large");
    const commitments = isStateFrom(state, "gloas") ? state.latestExecutionPayloadBid.blobKzgCommitments : [];
    const claim = { root, slot: node.slot, commitments };
    return this.needed(claim).length === 0 || this.isExcused(claim);
  }

  /** The last step before an import. If the data is all there, what we keep of it is on disk when this resolves. */
  async admit(claim: BlobClaim): Promise<Wait | undefined> {
    if (this.needed(claim).length > 0) {
      return (await this.isExcused(claim)) ? undefined : waitFor({ kind: "data", root: claim.root });
    }
    const gathering = this.gatherings.get(claim.root);
    if (gathering === undefined || gathering.isStored) return undefined;
    await this.store(claim, [...gathering.pieces.values()]);
    this.gatherings.markStored(gathering);
    return undefined;
  }

  /** For a finalized block, which has no import to wait for. */
  storeFinalized(claim: BlobClaim, pieces: readonly Verified<SidecarImport>[]): Promise<void> {
    return this.store(
      claim,
      pieces.map(({ sidecar }) => sidecar),
    );
  }

  close(): void {
    this.stopTidying();
  }

  private async isExcused(claim: BlobClaim): Promise<boolean> {
    return this.standIn?.isAvailable(claim) ?? false;
  }

  /** Before Gloas a block in fork choice never lacks its payload. */
  private isImported(root: Hex): boolean {
    const node = this.context.forkChoice.get(root);
    return node !== undefined && node.payload !== "missing";
  }

  private store({ root, slot }: BlobClaim, sidecars: readonly Sidecar[]): Promise<void> {
    const { spec, store } = this.context;
    const kept = sidecars
      .map((sidecar) => ({ index: Number(sidecar.index), sidecar }))
      .filter(({ index, sidecar }) => "blob" in sidecar || this.custody.columns.includes(index))
      .sort((left, right) => left.index - right.index)
      .map(({ index, sidecar }) => ({ index, bytes: encodeSidecar(spec, sidecar) }));
    return store.sidecars.put({ root, slot }, kept);
  }

  private tidy(): void {
    this.gatherings.dropUnusedSince(this.context.clock.currentSlot - MAX_SLOTS_UNUSED);
    if (this.context.store.disk.trouble === undefined)
      this.background.start("Could not prune old sidecars", this.prune());
  }

  /** Drops the stored sidecars that have expired. */
  async prune(): Promise<void> {
    const { spec, clock, store, retention } = this.context;
    // Blob sidecars lie before all columns, and have a retention of their own.
    const [blobs, columns] = [firstRetainedSlot(clock, "blob"), firstRetainedSlot(clock, "column")];
    const firstKept = kindAt(spec, blobs) === "blob" ? blobs : columns;
    if (retention.sidecars || firstKept <= this.prunedBefore) return;
    this.prunedBefore = firstKept;
    await store.sidecars.pruneBefore(firstKept);
  }
}
