import { type Hex, type Kzg, toHex, type Urgency } from "@cresset/crypto";
import type { BlockNode } from "@cresset/fork-choice";
import { narrow, slotOfSidecar } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { blockRootOfSidecar, type Sidecar } from "@cresset/state-transition";
import type { BlobClaim } from "../availability/claim.ts";
import type { SidecarMetrics } from "../availability/sidecar-metrics.ts";
import { StateUnavailable } from "../states/state-errors.ts";
import type { VerificationContext } from "./block-candidate.ts";
import type { HeaderChecks, SignedHeader } from "./header-checks.ts";

/** `local` is what this node made from verified columns, or from blobs that its own engine gave it. */
export type SidecarSource = "gossip" | "sync" | "backfill" | "api" | "local";

const URGENCY: Readonly<Record<SidecarSource, Urgency>> = {
  gossip: "urgent",
  api: "urgent",
  local: "urgent",
  sync: "ordinary",
  backfill: "background",
};

export interface SidecarContext extends VerificationContext {
  readonly kzg: Kzg;
  readonly headers: HeaderChecks;
  /** The `gossipKey` of each sidecar that gossip has had. */
  readonly seen: Map<string, true>;
  readonly sidecarMetrics: SidecarMetrics;
}

/** Gossip knows the subnet that a sidecar came by. Every other source knows the block that it must belong to. */
export type Provenance =
  | { readonly source: "gossip"; readonly subnet?: number; readonly claim?: undefined }
  | { readonly source: Exclude<SidecarSource, "gossip">; readonly subnet?: undefined; readonly claim: BlobClaim };

/** Of the sidecars that share this, gossip takes only the first. */
export function gossipKey(sidecar: Sidecar): string {
  if ("beaconBlockRoot" in sidecar) return `${toHex(sidecar.beaconBlockRoot)}:${sidecar.index}`;
  const { slot, proposerIndex } = sidecar.signedBlockHeader.message;
  return `${slot}:${proposerIndex}:${sidecar.index}`;
}

/** A column or a blob sidecar under examination. */
export class SidecarCandidate {
  /** Of its block, as the sidecar has it. */
  readonly root: Hex;
  readonly slot: number;
  readonly urgency: Urgency;

  constructor(
    readonly context: SidecarContext,
    readonly sidecar: Sidecar,
    readonly provenance: Provenance,
  ) {
    this.root = toHex(blockRootOfSidecar(context.spec, sidecar));
    this.slot = narrow(slotOfSidecar(sidecar));
    this.urgency = URGENCY[provenance.source];
  }

  /** For the rules of sidecars from before Gloas. */
  get header(): SignedHeader {
    if ("signedBlockHeader" in this.sidecar) return this.sidecar.signedBlockHeader;
    throw new TypeError("a Gloas column has no header");
  }

  get parentRoot(): Hex {
    return toHex(this.header.message.parentRoot);
  }

  /** For the rules that follow `sidecar_parent_unknown`. */
  get parent(): BlockNode {
    return this.node(this.parentRoot);
  }

  /** For the rules that follow `sidecar_block_unknown`. */
  get block(): BlockNode {
    return this.node(this.root);
  }

  /** What a column's cells must fit: its own commitments, or from Gloas on those of its block's bid. */
  async commitments(): Promise<readonly Uint8Array[]> {
    if ("kzgCommitments" in this.sidecar) return this.sidecar.kzgCommitments;
    if (this.provenance.claim !== undefined) return this.provenance.claim.commitments;
    const state = await this.context.states.ofBlock(this.block, "small");
    return isStateFrom(state, "gloas") ? state.latestExecutionPayloadBid.blobKzgCommitments : [];
  }

  /** Finalization can prune a block between two rules. */
  private node(root: Hex): BlockNode {
    const node = this.context.forkChoice.get(root);
    if (node === undefined) throw new StateUnavailable("unknown", `block ${root} was pruned`);
    return node;
  }
}
