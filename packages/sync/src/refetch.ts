// Fetches again what the disk has damaged. It asks by range, since peers need not serve finalized data by root.
import { type Chain, claimOf } from "@cresset/chain";
import type { Hex } from "@cresset/crypto";
import type { PeerId } from "@cresset/p2p";
import { type Cancel, describeError } from "@cresset/spec";
import type { Loss } from "@cresset/storage";
import type { Logger } from "pino";
import { WindowDownload } from "./backfill/window-download.ts";
import { PeerChoice } from "./peer-choice.ts";
import type { SyncNetwork } from "./ports.ts";
import { SidecarDownloads } from "./sidecar-downloads.ts";

export interface RefetchParts {
  readonly chain: Pick<Chain, "spec" | "clock" | "history" | "losses" | "sidecars">;
  readonly network: SyncNetwork;
  readonly logger: Logger;
}

const TICK_MS = 1000;
const WINDOW_SLOTS = 32;
/** A block's worth of columns, twice. */
const LOSSES_PER_ROUND = 256;
const LONGEST_REST_MS = 300_000;
/** After this many tries the operator hears that peers do not help. */
const TRIES_BEFORE_ADVICE = 8;

export class Refetch {
  private readonly choice: PeerChoice;
  private readonly downloads: SidecarDownloads;
  private readonly stopper = new AbortController();
  /** By block, so that what nobody has does not hold up the rest. */
  private readonly rests = new Map<Hex, { tries: number; until: number }>();
  private readonly cancels: Record<string, Cancel> = {};
  private running: Promise<void> | undefined;

  constructor(private readonly parts: RefetchParts) {
    const { chain, network, logger } = parts;
    const { spec, clock } = chain.clock;
    const choice = new PeerChoice((peer) => network.scoreOf(peer), Math.random);
    this.choice = choice;
    this.downloads = new SidecarDownloads({ spec, network, clock, choice, logger, signal: this.stopper.signal });
  }

  start(): void {
    const { chain, network } = this.parts;
    const { clock } = chain.clock;
    this.cancels.attending ??= chain.losses.attend(
      () => this.advance(),
      () => network.holders().length > 0,
    );
    this.cancels.tick = clock.at(clock.now() + TICK_MS, () => this.start());
    this.advance();
  }

  /** Close the network alongside, so that open requests end. */
  async close(): Promise<void> {
    this.stopper.abort();
    for (const cancel of Object.values(this.cancels)) cancel();
    await this.running;
  }

  private advance(): void {
    const { chain, network, logger } = this.parts;
    if (chain.losses.count === 0) this.rests.clear();
    if (chain.losses.count === 0 || network.holders().length === 0 || this.stopper.signal.aborted) return;
    this.running ??= this.fetchAll()
      .catch((error) => logger.debug({ cause: describeError(error) }, "Damaged data could not be fetched again"))
      .finally(() => {
        this.running = undefined;
      });
  }

  private async fetchAll(): Promise<void> {
    const { chain, logger } = this.parts;
    const { clock } = chain.clock;
    const isDue = ({ root }: Loss): boolean => (this.rests.get(root)?.until ?? 0) <= clock.now();
    while (!this.stopper.signal.aborted) {
      const due = await chain.losses.wanted(LOSSES_PER_ROUND, isDue);
      const losses = due.filter(({ slot }) => slot > due[0].slot - WINDOW_SLOTS).reverse();
      if (losses.length === 0) return;
      try {
        await this.fetchBlocks(losses.filter(({ kind }) => kind !== "sidecar"));
        await this.fetchSidecars(losses.filter(({ kind }) => kind === "sidecar"));
      } finally {
        this.rest(losses.filter((loss) => chain.losses.has(loss)));
      }
      if (chain.losses.count === 0) logger.info("All damaged data has been fetched again");
    }
  }

  private rest(losses: readonly Loss[]): void {
    const { chain, logger } = this.parts;
    for (const [position, root] of [...new Set(losses.map((loss) => loss.root))].entries()) {
      const tries = (this.rests.get(root)?.tries ?? 0) + 1;
      const restMs = Math.min(LONGEST_REST_MS, TICK_MS * 2 ** (tries - 1));
      this.rests.set(root, { tries, until: chain.clock.clock.now() + restMs });
      if (position > 0 || tries !== TRIES_BEFORE_ADVICE) continue;
      const advice = losses[0].kind === "sidecar" ? "" : ". Era files have it too: cresset db import FOLDER";
      logger.warn(losses[0], `No peer has given back what was damaged, and they will be asked again${advice}`);
    }
  }

  /** `losses` ascend by slot, here and below. */
  private async fetchBlocks(losses: readonly Loss[]): Promise<void> {
    const { chain, network } = this.parts;
    if (losses.length === 0) return;
    const [start, last] = [losses[0].slot, losses[losses.length - 1].slot];
    const able = network.holders().filter(({ earliestSlot, headSlot }) => earliestSlot <= start && headSlot >= last);
    const peer = this.choice.among(able)?.peer;
    if (peer === undefined) return;
    const { blocks, envelopes } = await new WindowDownload(chain.spec, network, peer).run({ start, end: last + 1 });
    const verdict = await chain.losses.restore(blocks, envelopes);
    if (verdict.kind === "reject") network.reportFault(peer, verdict.rule, "major");
  }

  private async fetchSidecars(losses: readonly Loss[]): Promise<void> {
    const { chain, network } = this.parts;
    const needs = [...new Map(losses.map(({ root, slot }) => [root, slot]))].map(([root, slot]) => ({
      root,
      slot,
      indices: losses.flatMap((loss) => (loss.root === root ? (loss.index ?? []) : [])),
    }));
    const found = await this.downloads.byRange(needs);
    const culprits = new Map<PeerId, string>();
    for (const need of needs) {
      // A block that is not final may be on another branch than the peer's.
      const deliveries = found.get(need.root) ?? (await this.downloads.byRoot(need));
      const block = deliveries.length > 0 ? await chain.history.outline(need.root) : undefined;
      if (block === undefined) continue;
      const { faults } = await chain.sidecars.receive(claimOf(chain.spec, block, need.root), deliveries, "backfill");
      for (const { origin, rule } of faults) if (origin !== undefined) culprits.set(origin, rule);
    }
    for (const [peer, rule] of culprits) network.reportFault(peer, rule, "major");
  }
}
