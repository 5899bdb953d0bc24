// Fetches columns and blobs from the peers that hold them. Verifying what they hold is up to the chain.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import type { Answer, PeerId } from "@cresset/p2p";
import { type Clock, narrow, type Spec, slotOfSidecar } from "@cresset/spec";
import { blockRootOfSidecar, type Sidecar } from "@cresset/state-transition";
import type { Logger } from "pino";
import type { PeerChoice } from "./peer-choice.ts";
import type { SyncNetwork } from "./ports.ts";
import { type Preference, planColumns, preferred } from "./sidecar-plan.ts";

export interface SidecarNeed {
  readonly root: Hex;
  readonly slot: number;
  /** Of columns from Fulu on, and of blobs before. */
  readonly indices: readonly number[];
}

export interface Delivery {
  readonly sidecar: Sidecar;
  readonly origin: PeerId;
}

export interface SidecarHints {
  /** The peer that gave us the blocks, and so has whatever of their data is in its custody. */
  readonly server?: PeerId;
  readonly avoid?: ReadonlySet<PeerId>;
}

export interface SidecarDownloadParts {
  readonly spec: Spec;
  readonly network: Pick<SyncNetwork, "request" | "reportFault" | "holders">;
  readonly clock: Pick<Clock, "now">;
  readonly choice: PeerChoice;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

/** Requests for one piece within one download. */
const MAX_ATTEMPTS = 6;
/** A peer that has failed is asked last for this long. */
const DOUBT_MS = 60_000;

interface Gap {
  readonly root: Hex;
  readonly slot: number;
  readonly missing: Set<number>;
}

interface Download {
  readonly by: "range" | "root";
  readonly isForColumns: boolean;
  readonly gaps: readonly Gap[];
  readonly server: PeerId | undefined;
  /** Peers that have nothing more to give. */
  readonly passedOver: Set<PeerId>;
  readonly found: Map<Hex, Delivery[]>;
}

type SidecarAnswer = Answer<"blobsByRange"> | Answer<"columnsByRange">;

/** Both methods give what could be had, which may be less than all. */
export class SidecarDownloads {
  private readonly failedAt = new Map<PeerId, number>();

  constructor(private readonly parts: SidecarDownloadParts) {}

  /** `needs` are of one chain, by ascending slot, and span no more slots than one request may. */
  async byRange(needs: readonly SidecarNeed[], hints: SidecarHints = {}): Promise<Map<Hex, Delivery[]>> {
    const groups = [false, true].map((kind) => needs.filter(({ slot }) => this.hasColumns(slot) === kind));
    const found = await Promise.all(groups.map((group) => this.download("range", group, hints)));
    return new Map(found.flatMap((each) => [...each]));
  }

  async byRoot(need: SidecarNeed, hints: SidecarHints = {}): Promise<Delivery[]> {
    return (await this.download("root", [need], hints)).get(need.root) ?? [];
  }

  private async download(
    by: Download["by"],
    needs: readonly SidecarNeed[],
    { server, avoid }: SidecarHints,
  ): Promise<Map<Hex, Delivery[]>> {
    const found = new Map<Hex, Delivery[]>();
    if (needs.length === 0) return found;
    const gaps = needs.map(({ root, slot, indices }) => ({ root, slot, missing: new Set(indices) }));
    const isForColumns = this.hasColumns(needs[0].slot);
    const indices = [...new Set(needs.flatMap((need) => need.indices))].sort((left, right) => left - right);
    await this.pursue({ by, isForColumns, gaps, server, passedOver: new Set(avoid), found }, indices, 1);
    return found;
  }

  /** Each request is followed up by itself, so a peer that stalls holds up only what it was asked for. */
  private async pursue(download: Download, wanted: readonly number[], attempt: number): Promise<void> {
    const indices = wanted.filter((index) => download.gaps.some(({ missing }) => missing.has(index)));
    if (indices.length === 0 || attempt > MAX_ATTEMPTS || this.parts.signal.aborted) return;
    const requests = [...this.plan(download, indices)].map(async ([peer, share]) => {
      if (!(await this.ask(download, peer, share))) download.passedOver.add(peer);
      await this.pursue(download, share, attempt + 1);
    });
    await Promise.all(requests);
  }

  private plan(download: Download, indices: readonly number[]): Map<PeerId, readonly number[]> {
    const { network, choice, clock } = this.parts;
    const gaps = openGaps(download, indices);
    const [first, last] = [gaps[0].slot, gaps[gaps.length - 1].slot];
    const holders = network
      .holders()
      .filter(({ peer, earliestSlot }) => earliestSlot <= first && !download.passedOver.has(peer));
    for (const [peer, at] of this.failedAt) if (clock.now() - at >= DOUBT_MS) this.failedAt.delete(peer);
    const preferences: Preference[] = [
      ({ peer }) => !this.failedAt.has(peer),
      // A status may be minutes old, so a peer that seems behind is a last resort and not ruled out.
      ({ peer, headSlot }) => headSlot >= last || peer === download.server,
    ];
    if (download.isForColumns) return planColumns(indices, holders, preferences, choice);
    const chosen = choice.among(preferred(holders, preferences));
    return new Map(chosen === undefined ? [] : [[chosen.peer, indices]]);
  }

  /** Says whether the peer gave anything that was missing. */
  private async ask(download: Download, peer: PeerId, indices: readonly number[]): Promise<boolean> {
    const { spec, network } = this.parts;
    const gaps = openGaps(download, indices);
    const answer = await this.request(download, peer, gaps, indices);
    if ("failure" in answer) return this.noteFailure(peer, `${answer.failure}: ${answer.detail}`);

    const pieces = answer.values.map((sidecar) => {
      const [slot, root] = [Number(slotOfSidecar(sidecar)), toHex(blockRootOfSidecar(spec, sidecar))];
      return { sidecar, slot, index: narrow(sidecar.index), gap: gaps.find((gap) => gap.root === root) };
    });
    // By range, a peer rightly sends those of blocks that we have no need of, or of its own branch.
    const wasAsked = ({ slot, index, gap }: (typeof pieces)[number]): boolean =>
      download.by === "root"
        ? gap !== undefined && indices.includes(index)
        : slot >= gaps[0].slot &&
          slot <= gaps[gaps.length - 1].slot &&
          (!download.isForColumns || indices.includes(index));
    if (!pieces.every(wasAsked)) {
      network.reportFault(peer, "sidecar_not_requested", "major");
      return this.noteFailure(peer, "sidecar_not_requested");
    }

    let isUseful = false;
    for (const { sidecar, index, gap } of pieces) {
      if (!gap?.missing.delete(index)) continue;
      download.found.set(gap.root, [...(download.found.get(gap.root) ?? []), { sidecar, origin: peer }]);
      isUseful = true;
    }
    if (isUseful || download.by === "root") return isUseful;
    if (peer === download.server) network.reportFault(peer, "range_misses_sidecars", "minor");
    return this.noteFailure(peer, "it has none of the sidecars");
  }

  private request(
    { by, isForColumns }: Download,
    peer: PeerId,
    gaps: readonly Gap[],
    indices: readonly number[],
  ): Promise<SidecarAnswer> {
    const { network } = this.parts;
    const [{ slot, root }] = gaps;
    const range = { startSlot: BigInt(slot), count: BigInt(gaps[gaps.length - 1].slot + 1 - slot) };
    const [blockRoot, columns] = [fromHex(root), indices.map(BigInt)];
    if (by === "range" && isForColumns) return network.request(peer, "columnsByRange", { ...range, columns });
    if (by === "range") return network.request(peer, "blobsByRange", range);
    if (isForColumns) return network.request(peer, "columnsByRoot", [{ blockRoot, columns }]);
    const blobs = indices.map((index) => ({ blockRoot, index: BigInt(index) }));
    return network.request(peer, "blobsByRoot", blobs);
  }

  private noteFailure(peer: PeerId, cause: string): false {
    this.failedAt.set(peer, this.parts.clock.now());
    this.parts.logger.debug({ peer, cause }, "A download of sidecars failed");
    return false;
  }

  private hasColumns(slot: number): boolean {
    return this.parts.spec.traitsAt(slot).hasColumns;
  }
}

function openGaps({ gaps }: Download, indices: readonly number[]): Gap[] {
  return gaps.filter(({ missing }) => indices.some((index) => missing.has(index)));
}
