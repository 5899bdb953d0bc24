import { type Hex, toHex } from "@cresset/crypto";
import type { PeerId, PeerStatus } from "@cresset/p2p";
import { type Cancel, narrow, type SlotClock, ZERO_ROOT } from "@cresset/spec";
import type { Logger } from "pino";
import { Gauge, type Registry } from "prom-client";
import { CatchUpLog } from "./catch-up-log.ts";
import { type DataAction, type DataEvent, DataLookups } from "./data-lookups.ts";
import { DataSupply } from "./data-supply.ts";
import { Downloads } from "./downloads.ts";
import { downloadBatch, type FullBatch, type ImportParts, importBatch, lookUp, lookUpData } from "./imports.ts";
import { type LookupAction, type LookupEvent, Lookups, type Wanted } from "./lookups.ts";
import { PeerChoice } from "./peer-choice.ts";
import { SYNC_ORIGIN, type SyncChain, type SyncNetwork } from "./ports.ts";
import { type RangeEvent, RangeSync } from "./range-sync.ts";
import type { RangeAction } from "./range-turn.ts";
import { SidecarDownloads } from "./sidecar-downloads.ts";

export interface SyncStatus {
  /**
   * - `synced`: the head is within an epoch of the clock.
   * - `syncing`: it is not, and a peer has blocks that we lack.
   * - `stalled`: it is not, and no peer offers more. We have no peers, or the whole chain has halted.
   *
   * No claim of a peer can take a node out of `synced`.
   */
  readonly state: "synced" | "syncing" | "stalled";
  readonly headSlot: number;
  /** Slots from the head to the clock. */
  readonly distance: number;
  /** The best head among peers that we lack. */
  readonly targetSlot: number | undefined;
}

export interface SyncParts {
  readonly chain: SyncChain;
  readonly network: SyncNetwork;
  readonly slotClock: SlotClock;
  readonly logger: Logger;
  readonly registry: Registry;
  /** From 0 up to 1. */
  readonly random?: () => number;
}

/** About 4 MB of mainnet's blocks, which a slow link fetches well within a request's deadline. */
const BATCH_SLOTS = 32;
/** With 21 blobs a block, this many are 23 MB. A node that samples more columns asks for fewer slots at a time. */
const BATCH_COLUMNS = 512;
const ONE_BLOB = { root: toHex(ZERO_ROOT), commitments: [new Uint8Array(48)] };
const TICK_MS = 250;
/** While the head lags by more than a slot and nobody is known to be ahead, one peer is asked this often. */
const STATUS_POLL_MS = 2000;
const STATE_CODES: Record<SyncStatus["state"], number> = { stalled: 0, synced: 1, syncing: 2 };

/** The shell around range sync and lookups: it does the I/O that they ask for. */
export class Sync {
  private readonly range: RangeSync<FullBatch>;
  private readonly lookups: Lookups;
  private readonly dataLookups = new DataLookups();
  private readonly choice: PeerChoice;
  private readonly log: CatchUpLog;
  private readonly imports: ImportParts;
  private readonly stopper = new AbortController();
  private readonly running = new Set<Promise<void>>();
  /** In the order in which they will be polled. */
  private readonly peers = new Set<PeerId>();
  private cancelTick: Cancel | undefined;
  private polledAt = 0;

  constructor(private readonly parts: SyncParts) {
    const { chain, network, slotClock, logger, registry, random = Math.random } = parts;
    const { spec, clock } = slotClock;
    const { signal } = this.stopper;
    const choice = new PeerChoice((peer) => network.scoreOf(peer), random);
    const downloads = new Downloads(spec, network, (peer, cause) => logger.debug({ peer, cause }, "A download failed"));
    const sidecarDownloads = new SidecarDownloads({ spec, network, clock, choice, logger, signal });
    const supply = new DataSupply(chain.sidecars, sidecarDownloads, network, logger);
    const onShortage: ImportParts["onShortage"] = (claim, indices) => this.log.noteShortage(claim, indices);
    this.choice = choice;
    this.log = new CatchUpLog(logger, slotClock);
    this.imports = { chain, network, downloads, supply, slotClock, logger, signal, onShortage };
    this.range = new RangeSync(chain, choice, (slot) => this.batchSlotsAt(slot));
    this.lookups = new Lookups(
      ({ kind, root }) => chain.hasBlock(root) && (kind === "block" || !chain.lacksPayload(root)),
    );
    const state: Gauge = new Gauge({
      name: "beacon_sync_state",
      help: "0 if stalled, 1 if synced, 2 if syncing",
      registers: [registry],
      collect: () => state.set(STATE_CODES[this.status().state]),
    });
  }

  start(): void {
    const { clock } = this.parts.slotClock;
    this.cancelTick = clock.at(clock.now() + TICK_MS, () => this.start());
    this.tellRange({ kind: "tick" });
    this.tellLookups({ kind: "tick" });
    this.tellData({ kind: "tick" });
    this.pollIfLagging(clock.now());
    this.log.follow(this.status());
  }

  status(): SyncStatus {
    const { chain, slotClock } = this.parts;
    const { headSlot } = chain;
    const { targetSlot } = this.range;
    const distance = Math.max(0, slotClock.currentSlot - headSlot);
    const stateIfBehind = targetSlot === undefined ? "stalled" : "syncing";
    const state = distance <= slotClock.spec.preset.SLOTS_PER_EPOCH ? "synced" : stateIfBehind;
    return { state, headSlot, distance, targetSlot };
  }

  onPeerStatus(peer: PeerId, status: PeerStatus): void {
    const headRoot = toHex(status.headRoot);
    const earliestSlot = narrow(status.earliestAvailableSlot ?? 0n);
    if (!this.peers.has(peer)) this.onPeerColumns();
    this.peers.add(peer);
    this.tellRange({ kind: "status", peer, head: { headRoot, headSlot: narrow(status.headSlot), earliestSlot } });
    this.tellLookups({ kind: "peer", peer });
    // A status does not say whether the head has its payload, and no later block may come to tell us.
    if (this.parts.chain.lacksPayload(headRoot)) this.onMissing({ kind: "payload", root: headRoot, origin: peer });
  }

  /** A peer's custody has become known, or has changed. */
  onPeerColumns(): void {
    this.tellData({ kind: "holder" });
  }

  onPeerGone(peer: PeerId): void {
    this.choice.forget(peer);
    this.peers.delete(peer);
    this.tellRange({ kind: "gone", peer });
    this.tellLookups({ kind: "gone", peer });
  }

  /** Fetches what a message in the chain's queues is waiting for, first from `origin` if that is a peer. */
  onMissing({ kind, root, origin }: { kind: Wanted["kind"] | "data"; root: Hex; origin?: string }): void {
    if (kind === "data") {
      this.tellData({ kind: "want", root, peer: origin });
      return;
    }
    // A lookup follows up its own block's parent, counting the depth. And while we are far behind, every new block
    // lacks its parent, and range sync is on its way there.
    if (kind === "block" && (origin === SYNC_ORIGIN || this.status().state === "syncing")) return;
    this.tellLookups({ kind: "want", wanted: { kind, root }, peer: origin });
  }

  /** Resolves when nothing more will reach the chain. Close the network alongside, so that open requests end. */
  async close(): Promise<void> {
    this.stopper.abort();
    this.cancelTick?.();
    this.log.end();
    await Promise.all(this.running);
  }

  private tellRange(event: RangeEvent<FullBatch>): void {
    if (this.stopper.signal.aborted) return;
    for (const action of this.range.handle(event, this.parts.slotClock.clock.now())) this.perform(action);
  }

  private tellLookups(event: LookupEvent): void {
    if (this.stopper.signal.aborted) return;
    for (const action of this.lookups.handle(event, this.parts.slotClock.clock.now())) this.perform(action);
  }

  private tellData(event: DataEvent): void {
    if (this.stopper.signal.aborted) return;
    for (const action of this.dataLookups.handle(event, this.parts.slotClock.clock.now())) this.fetchData(action);
  }

  private fetchData({ root, peer }: DataAction): void {
    this.run(lookUpData(this.imports, root, peer), false, (isSettled) =>
      this.tellData({ kind: "finished", root, isSettled }),
    );
  }

  private perform(action: RangeAction<FullBatch> | LookupAction): void {
    const { imports } = this;
    const { peer } = action;
    switch (action.kind) {
      case "askStatus":
        imports.network.refreshStatus(peer);
        break;
      case "blame":
        imports.network.reportFault(peer, action.rule, action.severity);
        break;
      case "download":
        this.run(downloadBatch(imports, peer, action.start, action.count), undefined, (batch) => {
          const { id } = action;
          this.tellRange(
            batch
              ? { kind: "downloaded", id, batch, lastSlot: batch.entries.at(-1)?.slot }
              : { kind: "downloadFailed", id },
          );
        });
        break;
      case "import":
        this.run(importBatch(imports, peer, action.batch), { kind: "deferred" }, (outcome) =>
          this.tellRange({ kind: "imported", id: action.id, outcome }),
        );
        break;
      case "fetch":
        this.run(lookUp(imports, peer, action.wanted), { kind: "missed" }, (outcome) =>
          this.tellLookups({ kind: "finished", wanted: action.wanted, peer, outcome }),
        );
        break;
    }
  }

  /** A core hears of the end of all work that it asked for, even of work that throws. */
  private run<Outcome>(work: Promise<Outcome>, fallback: NoInfer<Outcome>, report: (outcome: Outcome) => void): void {
    const task = work
      .catch((error) => {
        this.parts.logger.error({ err: error }, "Sync could not import; it will try again");
        return fallback;
      })
      .then(report)
      .finally(() => this.running.delete(task));
    this.running.add(task);
  }

  private pollIfLagging(now: number): void {
    const { distance, targetSlot } = this.status();
    const [peer] = this.peers;
    if (peer === undefined || distance <= 1 || targetSlot !== undefined || now - this.polledAt < STATUS_POLL_MS) return;
    this.polledAt = now;
    this.peers.delete(peer);
    this.peers.add(peer);
    this.parts.network.refreshStatus(peer);
  }

  private batchSlotsAt(slot: number): number {
    const { chain, slotClock } = this.parts;
    const { MAX_REQUEST_BLOCKS_DENEB, MAX_REQUEST_PAYLOADS } = slotClock.spec.config;
    const columns = chain.sidecars.required({ ...ONE_BLOB, slot }).length;
    return Math.min(BATCH_SLOTS, Math.ceil(BATCH_COLUMNS / columns), MAX_REQUEST_BLOCKS_DENEB, MAX_REQUEST_PAYLOADS);
  }
}
