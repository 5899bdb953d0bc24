// Gets blocks their columns or blobs: downloads them, hands them to the chain, and blames whoever sent bad ones.
import type { BlobClaim } from "@cresset/chain";
import type { Hex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import type { Logger } from "pino";
import type { SyncChain, SyncNetwork } from "./ports.ts";
import type { Delivery, SidecarDownloads } from "./sidecar-downloads.ts";

/** Each round leaves out the peers that were caught in the one before. */
const MAX_ROUNDS = 3;

export class DataSupply {
  constructor(
    private readonly sidecars: SyncChain["sidecars"],
    private readonly downloads: SidecarDownloads,
    private readonly network: Pick<SyncNetwork, "reportFault">,
    private readonly logger: Logger,
  ) {}

  /** Downloads what the chain lacks for a batch that `server` gave us. */
  async gather(claims: readonly BlobClaim[], server: PeerId): Promise<Map<Hex, Delivery[]>> {
    const needs = await Promise.all(
      claims.map(async (claim) => ({ ...claim, indices: await this.sidecars.needed(claim) })),
    );
    return this.downloads.byRange(
      needs.filter(({ indices }) => indices.length > 0),
      { server },
    );
  }

  /** Adds those who sent bad pieces to `caught`. A peer is blamed once, however many it sent. */
  async hand(claim: BlobClaim, deliveries: readonly Delivery[], caught: Set<PeerId>): Promise<void> {
    if (deliveries.length === 0) return;
    const { faults } = await this.sidecars.receive(claim, deliveries, "sync");
    for (const { origin: peer, rule, detail } of faults) {
      if (peer === undefined || caught.has(peer)) continue;
      caught.add(peer);
      this.logger.warn({ peer, root: claim.root, rule, detail }, "A peer served an invalid sidecar");
      this.network.reportFault(peer, rule, "major");
    }
  }

  /** Fetches by root whatever the block still lacks, and gives the indices that could not be had. */
  async complete(claim: BlobClaim, server: PeerId | undefined, caught = new Set<PeerId>()): Promise<number[]> {
    let indices = await this.sidecars.needed(claim);
    for (let round = 0; round < MAX_ROUNDS && indices.length > 0; round++) {
      const caughtBefore = caught.size;
      await this.hand(claim, await this.downloads.byRoot({ ...claim, indices }, { server, avoid: caught }), caught);
      indices = await this.sidecars.needed(claim);
      if (caught.size === caughtBefore) break;
    }
    return indices;
  }
}
