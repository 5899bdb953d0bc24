// The columns and blobs of finalized blocks that we already hold, from new to old. A start from a checkpoint and a
// growth in custody both leave ranges for it. Custody hears of a range only once all of it is on disk.
import { type BlobClaim, type CustodyRange, claimOf } from "@cresset/chain";
import type { PeerId } from "@cresset/p2p";
import type { SyncNetwork } from "../ports.ts";
import type { SidecarDownloads, SidecarNeed } from "../sidecar-downloads.ts";
import type { BackfillChain } from "./ports.ts";

/** With 21 blobs a block, 23 MB. */
const COLUMNS_PER_STEP = 512;

interface Lack extends SidecarNeed {
  readonly claim: BlobClaim;
}

export class SidecarBackfill {
  /** Those who gave a bad sidecar for the range at hand. */
  private readonly avoid = new Set<PeerId>();

  constructor(
    private readonly chain: BackfillChain,
    private readonly downloads: Pick<SidecarDownloads, "byRange">,
    private readonly network: Pick<SyncNetwork, "reportFault">,
    private readonly maxSlots: number,
  ) {}

  get slotsLeft(): number {
    return this.chain.custody.gaps().reduce((total, { fromSlot, toSlot }) => total + toSlot - fromSlot, 0);
  }

  /** Nothing if all is held, or if the blocks have to come first. */
  nextRange(): CustodyRange | undefined {
    const gap = this.chain.custody.gaps().at(0);
    if (gap === undefined) return undefined;
    const { earliestSlot } = this.chain.history;
    const slots = Math.min(this.maxSlots, Math.ceil(COLUMNS_PER_STEP / gap.columns.length));
    // The genesis block has no data, so we can do without it.
    const fromSlot = Math.max(gap.fromSlot, gap.toSlot - slots, earliestSlot > 1 ? earliestSlot : 0);
    return fromSlot < gap.toSlot ? { ...gap, fromSlot } : undefined;
  }

  /** Says whether the range is now held. What arrived of it is kept either way. */
  async fill(range: CustodyRange): Promise<boolean> {
    const lacks = await this.lacksOf(await this.claimsIn(range), range);
    const found = await this.downloads.byRange(lacks, { avoid: this.avoid });
    const culprits = new Map<PeerId, string>();
    // One block at a time, so that the workers are never long away from the head's columns.
    for (const { root, claim } of lacks) {
      const deliveries = found.get(root);
      if (deliveries === undefined) continue;
      const { faults } = await this.chain.sidecars.receive(claim, deliveries, "backfill");
      for (const { origin, rule } of faults) if (origin !== undefined) culprits.set(origin, rule);
    }
    this.avoid.clear();
    for (const [peer, rule] of culprits) {
      this.network.reportFault(peer, rule, "major");
      this.avoid.add(peer);
    }
    const claims = lacks.map(({ claim }) => claim);
    if ((await this.lacksOf(claims, range)).length > 0) return false;
    await this.chain.custody.markHeld(range);
    return true;
  }

  /** Under Gloas, the blobs of a payload that the chain did not build on are no part of it. */
  private async claimsIn({ fromSlot, toSlot }: CustodyRange): Promise<BlobClaim[]> {
    const { spec, history, work } = this.chain;
    const claims: BlobClaim[] = [];
    for (const { root, slot } of await history.rootsByRange(fromSlot, toSlot - fromSlot)) {
      const block = await work.run("background", () => history.outline(root));
      const claim = block && claimOf(spec, block, root);
      if (claim === undefined || claim.commitments.length === 0) continue;
      if (!spec.traitsAt(slot).hasSeparatePayload || (await history.hasEnvelope(root))) claims.push(claim);
    }
    return claims;
  }

  private async lacksOf(claims: readonly BlobClaim[], { columns }: CustodyRange): Promise<Lack[]> {
    const lacks: Lack[] = [];
    for (const claim of claims) {
      const held = await this.chain.sidecars.held(claim.root);
      const wanted = columns.length > 0 ? columns : [...claim.commitments.keys()];
      const indices = wanted.filter((index) => !held.includes(index));
      if (indices.length > 0) lacks.push({ root: claim.root, slot: claim.slot, indices, claim });
    }
    return lacks;
  }
}
