// Two ways to a block's data other than from peers: the blob pool of our engine, and rebuilding from half the columns.
import { fromHex, type Kzg } from "@cresset/crypto";
import type { ExecutionEngine } from "@cresset/execution";
import { type Cancel, RecentMap, type SignedBlock, widen } from "@cresset/spec";
import { COLUMNS_TO_RECOVER, type ColumnFrame, recoverColumns, type Sidecar } from "@cresset/state-transition";
import type { BackgroundWork } from "../background-work.ts";
import type { ChainContext } from "../context.ts";
import type { Availability } from "./availability.ts";
import type { BlobClaim } from "./claim.ts";
import { sidecarsFromPool } from "./engine-pool.ts";
import type { Gathering } from "./gatherings.ts";
import type { SidecarMetrics } from "./sidecar-metrics.ts";

/** Half a second on mainnet. The other half is usually on its way, and rebuilding costs that much for each blob. */
const REBUILD_DELAY_SHARE_OF_SLOT = 1 / 24;
/** The blobs of an older block have left the engine's pool, and gossip has no use for its sidecars. */
const RECENT_SLOTS = 2;
/** A proposer that equivocates must not keep the engine and the workers busy. */
const MAX_POOL_QUERIES_PER_SLOT = 2;

interface CompletionParts {
  readonly context: ChainContext;
  readonly availability: Availability;
  readonly engine: ExecutionEngine | undefined;
  readonly kzg: Kzg;
  readonly metrics: SidecarMetrics;
  readonly background: BackgroundWork;
  /** Takes what was made. If `isRecent`, gossip still wants it. */
  deliver(claim: BlobClaim, sidecars: readonly Sidecar[], isRecent: boolean): Promise<number>;
}

export class Completion {
  private readonly poolQueries = new RecentMap<number, number>(2 * RECENT_SLOTS);
  private readonly timers = new Set<Cancel>();

  constructor(private readonly parts: CompletionParts) {}

  /** Call it whenever a gathering has changed. Each way is tried once for a block. */
  advance(gathering: Gathering, block?: SignedBlock): void {
    const { claim } = gathering;
    if (claim === undefined || !gathering.isVouchedFor || !this.isWanted(claim)) return;
    this.askPool(gathering, claim, block);
    this.planRebuild(gathering, claim);
  }

  close(): void {
    for (const cancel of this.timers) cancel();
  }

  private isWanted(claim: BlobClaim): boolean {
    return !this.parts.context.closing.aborted && this.parts.availability.needed(claim).length > 0;
  }

  private isRecent({ slot }: BlobClaim): boolean {
    return slot + RECENT_SLOTS > this.parts.context.clock.currentSlot;
  }

  private askPool(gathering: Gathering, claim: BlobClaim, block?: SignedBlock): void {
    const { context, engine, kzg, metrics, background } = this.parts;
    const queries = this.poolQueries.get(claim.slot) ?? 0;
    if (engine === undefined || gathering.hasAskedPool || queries >= MAX_POOL_QUERIES_PER_SLOT) return;
    const origin = this.isRecent(claim) ? (block ?? this.frameOf(gathering)) : undefined;
    if (origin === undefined) return;
    gathering.hasAskedPool = true;
    this.poolQueries.set(claim.slot, queries + 1);
    const needed = (): number[] => this.parts.availability.needed(claim);
    const made = sidecarsFromPool({ context, engine, kzg, metrics }, { claim, origin, needed });
    background.start(
      "Could not take blobs from the execution client's pool",
      made.then((sidecars) => this.deliver(claim, sidecars)),
    );
  }

  private frameOf({ root, slot, pieces }: Gathering): ColumnFrame | undefined {
    const { hasSeparatePayload } = this.parts.context.spec.traitsAt(slot);
    if (hasSeparatePayload) return { slot: widen(slot), beaconBlockRoot: fromHex(root) };
    return [...pieces.values()].find((sidecar) => "column" in sidecar);
  }

  private planRebuild(gathering: Gathering, claim: BlobClaim): void {
    if (gathering.hasBegunRebuilding || gathering.pieces.size < COLUMNS_TO_RECOVER) return;
    gathering.hasBegunRebuilding = true;
    const { clock, spec } = this.parts.context.clock;
    const delay = Math.ceil(spec.config.SLOT_DURATION_MS * REBUILD_DELAY_SHARE_OF_SLOT);
    const cancel = clock.at(clock.now() + delay, () => {
      this.timers.delete(cancel);
      this.parts.background.start("Could not rebuild a block's columns", this.rebuild(gathering, claim));
    });
    this.timers.add(cancel);
  }

  private async rebuild(gathering: Gathering, claim: BlobClaim): Promise<void> {
    const { kzg, metrics } = this.parts;
    const columns = [...gathering.pieces.values()].filter((sidecar) => "column" in sidecar);
    if (columns.length < COLUMNS_TO_RECOVER || !this.isWanted(claim)) return;
    const stop = metrics.rebuildSeconds.startTimer();
    const all = await recoverColumns(kzg, columns);
    stop();
    metrics.rebuiltColumns.inc(await this.deliver(claim, all));
  }

  /** What we need is what our subnets carry, so nothing is published elsewhere. */
  private deliver(claim: BlobClaim, made: readonly Sidecar[]): Promise<number> {
    const needed = this.parts.availability.needed(claim);
    const sidecars = made.filter(({ index }) => needed.includes(Number(index)));
    return this.parts.deliver(claim, sidecars, this.isRecent(claim));
  }
}
