import type { CustodyRange } from "@cresset/chain";
import type { PeerId } from "@cresset/p2p";
import { type Cancel, describeError, GENESIS_SLOT, minEpochsForBlockRequests, narrow, sleepUntil } from "@cresset/spec";
import { unlessDamaged } from "@cresset/storage";
import type { Logger } from "pino";
import { Gauge, type Registry } from "prom-client";
import { PeerChoice } from "../peer-choice.ts";
import type { SyncNetwork } from "../ports.ts";
import { SidecarDownloads } from "../sidecar-downloads.ts";
import {
  type BackfillAction,
  type BackfillEvent,
  BlockBackfill,
  type FillOutcome,
  type HistoryView,
  type Slots,
} from "./block-backfill.ts";
import { nextQuietMoment } from "./pace.ts";
import type { BackfillChain } from "./ports.ts";
import { SidecarBackfill } from "./sidecar-backfill.ts";
import { TaskReport } from "./task-report.ts";
import { type OldBatch, WindowDownload } from "./window-download.ts";

export interface BackfillOptions {
  /** Go on past the blocks that peers expect of us. */
  readonly toGenesis?: boolean;
  /** Work at any time, and not only in a slot's quiet moments. */
  readonly isUnpaced?: boolean;
}

export interface BackfillParts {
  readonly chain: BackfillChain;
  readonly network: SyncNetwork;
  /** Reaching the head comes first. */
  readonly isCatchingUp: () => boolean;
  readonly options: BackfillOptions;
  readonly logger: Logger;
  readonly registry: Registry;
}

const WINDOW_SLOTS = 32;
const TICK_MS = 1000;
const TICKS_PER_POLL = 5;
const LONGEST_SIDECAR_REST_MS = 32_000;

/** The shell around the backfill of blocks and of sidecars: it does their I/O, and keeps them out of the way. */
export class Backfill {
  private readonly blocks: BlockBackfill<OldBatch>;
  private readonly sidecars: SidecarBackfill;
  private readonly reports: Record<"blocks" | "sidecars", TaskReport>;
  private readonly choice: PeerChoice;
  private readonly stopper = new AbortController();
  private readonly running = new Set<Promise<void>>();
  private cancelTick: Cancel | undefined;
  private isFillingSidecars = false;
  private sidecarRest = { failures: 0, until: 0 };
  private ticks = 0;

  constructor(private readonly parts: BackfillParts) {
    const { chain, network, logger, registry } = parts;
    const { spec } = chain;
    const { clock } = chain.clock;
    const slots = Math.min(WINDOW_SLOTS, spec.config.MAX_REQUEST_BLOCKS_DENEB, spec.config.MAX_REQUEST_PAYLOADS);
    const choice = new PeerChoice((peer) => network.scoreOf(peer), Math.random);
    const downloads = new SidecarDownloads({ spec, network, clock, choice, logger, signal: this.stopper.signal });
    this.choice = choice;
    this.blocks = new BlockBackfill(this.historyView(), choice, slots);
    this.sidecars = new SidecarBackfill(chain, downloads, network, slots);
    this.reports = {
      blocks: new TaskReport("blocks", logger, clock),
      sidecars: new TaskReport("blob data", logger, clock),
    };
    const slotsLeft: Gauge<"kind"> = new Gauge({
      name: "cresset_backfill_remaining_slots",
      help: "Slots whose blocks, or whose columns and blobs, are still to be backfilled",
      labelNames: ["kind"],
      registers: [registry],
      collect: () => {
        for (const [kind, slots] of Object.entries(this.slotsLeft)) slotsLeft.set({ kind }, slots);
      },
    });
  }

  get slotsLeft(): { readonly blocks: number; readonly sidecars: number } {
    return { blocks: this.blockSlotsLeft, sidecars: this.sidecars.slotsLeft };
  }

  start(): void {
    const { clock } = this.parts.chain.clock;
    this.cancelTick = clock.at(clock.now() + TICK_MS, () => this.start());
    this.advance();
    this.pollIfStalled();
  }

  onPeerStatus(): void {
    this.advance();
  }

  /** The peer may hold what nobody else could give. */
  onPeerColumns(): void {
    this.sidecarRest.until = 0;
    this.advance();
  }

  onPeerGone(peer: PeerId): void {
    this.choice.forget(peer);
  }

  /** Resolves when nothing more will reach the chain. Close the network alongside, so that open requests end. */
  async close(): Promise<void> {
    this.stopper.abort();
    this.cancelTick?.();
    await Promise.all(this.running);
    for (const report of Object.values(this.reports)) report.end();
  }

  private get targetSlot(): number {
    const { spec, clock, anchor, custody } = this.parts.chain;
    if (this.parts.options.toGenesis) return GENESIS_SLOT;
    const epoch = Math.max(0, clock.currentEpoch - minEpochsForBlockRequests(spec, clock.currentEpoch));
    // Some networks keep sidecars for longer than blocks, and a sidecar is checked against its block.
    const forSidecars = custody.gaps().map(({ fromSlot }) => fromSlot);
    return Math.min(spec.startSlot(epoch), this.lacksAnchorBlock ? anchor.slot : Infinity, ...forSidecars);
  }

  private get blockSlotsLeft(): number {
    if (this.blocks.isDone) return 0;
    const { targetSlot } = this;
    const sizes = this.parts.chain.filler.gaps.map(({ floor, end }) => end - Math.max(floor + 1, targetSlot));
    return Math.max(
      1,
      sizes.reduce((total, size) => total + Math.max(0, size), 0),
    );
  }

  /** The anchor's block, and with it the first batch, waits for nothing: peers and the API may ask for it at once. */
  private get lacksAnchorBlock(): boolean {
    const { history, anchor } = this.parts.chain;
    return history.earliestSlot === anchor.slot + 1;
  }

  private historyView(): HistoryView {
    const { chain, network, isCatchingUp } = this.parts;
    return {
      earliestSlot: () => chain.history.earliestSlot,
      targetSlot: () => this.targetSlot,
      finalizedSlot: () => chain.spec.startSlot(chain.advertisedFinality.epoch),
      isPaused: () => isCatchingUp() && !this.lacksAnchorBlock,
      peers: () => network.holders(),
    };
  }

  private advance(event: BackfillEvent<OldBatch> = { kind: "tick" }): void {
    if (this.stopper.signal.aborted) return;
    const { chain, isCatchingUp } = this.parts;
    const now = chain.clock.clock.now();
    for (const action of this.blocks.handle(event, now)) this.perform(action);
    const isPaused = isCatchingUp();
    const range =
      this.isFillingSidecars || isPaused || now < this.sidecarRest.until ? undefined : this.sidecars.nextRange();
    if (range !== undefined) this.run(this.fillSidecars(range));
    this.reports.blocks.update(this.blockSlotsLeft, isPaused, { earliestSlot: chain.history.earliestSlot });
    this.reports.sidecars.update(this.sidecars.slotsLeft, isPaused, { earliestSlot: chain.custody.earliestSlot });
  }

  private perform(action: BackfillAction<OldBatch>): void {
    if (action.kind === "blame") this.parts.network.reportFault(action.peer, action.rule, action.severity);
    else if (action.kind === "download") this.run(this.download(action.id, action.peer, action));
    else this.run(this.fill(action.batch).then((outcome) => ({ kind: "filled", id: action.id, outcome })));
  }

  /** `work` never rejects. */
  private run(work: Promise<BackfillEvent<OldBatch>>): void {
    const task = work.then((event) => this.advance(event)).finally(() => this.running.delete(task));
    this.running.add(task);
  }

  private async download(id: number, peer: PeerId, window: Slots): Promise<BackfillEvent<OldBatch>> {
    const { chain, network, logger } = this.parts;
    try {
      const batch = await new WindowDownload(chain.spec, network, peer).run(window);
      return { kind: "downloaded", id, batch, slots: batch.blocks.map(({ message }) => narrow(message.slot)) };
    } catch (error) {
      logger.debug({ peer, slot: window.start, cause: describeError(error) }, "A download of old blocks failed");
      return { kind: "downloadFailed", id };
    }
  }

  private async fill({ blocks, envelopes }: OldBatch): Promise<FillOutcome> {
    const { chain, logger } = this.parts;
    const verdict = await this.inTurn(() => chain.filler.fill(blocks, envelopes));
    if (verdict?.kind === "accept") return { kind: "stored" };
    logger.debug({ verdict }, "Old blocks were not stored");
    if (verdict?.kind === "reject") return { kind: "faulty", rule: verdict.rule };
    return { kind: verdict?.kind === "ignore" ? "unlinked" : "failed" };
  }

  private async fillSidecars(range: CustodyRange): Promise<BackfillEvent<OldBatch>> {
    this.isFillingSidecars = true;
    const isHeld = await this.inTurn(() => this.sidecars.fill(range));
    const failures = isHeld ? 0 : this.sidecarRest.failures + 1;
    const restMs = Math.min(LONGEST_SIDECAR_REST_MS, TICK_MS * 2 ** (failures - 1));
    this.sidecarRest = { failures, until: isHeld ? 0 : this.parts.chain.clock.clock.now() + restMs };
    this.isFillingSidecars = false;
    return { kind: "tick" };
  }

  /** Nothing if the work failed, or the node is stopping. */
  private async inTurn<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    const { chain, options, logger } = this.parts;
    const { signal } = this.stopper;
    const isPaced = !options.isUnpaced && !this.lacksAnchorBlock;
    if (isPaced) await sleepUntil(chain.clock.clock, nextQuietMoment(chain.clock), signal);
    if (signal.aborted) return undefined;
    // A damaged block is fetched again meanwhile.
    return unlessDamaged(work()).catch((error) => {
      if (!signal.aborted) logger.error({ cause: describeError(error) }, "Backfill could not store; it will try again");
      return undefined;
    });
  }

  /** A peer's history grows as it backfills, and only a new status tells us. One peer is asked every few ticks. */
  private pollIfStalled(): void {
    if (!this.blocks.isStalled && this.sidecarRest.failures === 0) return;
    const peers = this.parts.network.holders();
    if (peers.length === 0 || ++this.ticks % TICKS_PER_POLL !== 0) return;
    this.parts.network.refreshStatus(peers[(this.ticks / TICKS_PER_POLL) % peers.length].peer);
  }
}
