// Which columns this node samples and keeps, and from which slot it really has each. One rule keeps it honest: a
// group's first slot is never below a block that was, or may yet be, imported without the group, until backfill says so.
import {
  blobCommitmentsOf,
  type Cancel,
  columnsOfGroups,
  custodyGroups,
  GENESIS_SLOT,
  sampledGroups,
} from "@cresset/spec";
import type { Registry } from "prom-client";
import type { BackgroundWork } from "../background-work.ts";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { liveGauges } from "../live-gauge.ts";
import { AttachedValidators } from "./attached-validators.ts";
import { type CustodyRecord, readCustodyRecord, writeCustodyRecord } from "./custody-record.ts";

/** The least that the operator wants kept: every group, or the half from which all can be rebuilt. */
export type CustodyMode = "supernode" | "semi-supernode";

/** The slots from `fromSlot` up to, but without, `toSlot`. Before Fulu it stands for all of their blob sidecars. */
export interface CustodyRange {
  readonly fromSlot: number;
  readonly toSlot: number;
  readonly columns: readonly number[];
}

/** The custody that applies from an epoch on. */
interface Step {
  readonly epoch: number;
  readonly count: number;
  readonly sampled: readonly number[];
}

/** More custody applies from the first epoch that begins after this many slots, so that its subnets are joined first. */
const LEAD_SLOTS = 2;

export class Custody {
  private readonly attached: AttachedValidators;
  private readonly cancels: Cancel[];
  private record: CustodyRecord;
  /** Oldest first. The first one covers all earlier epochs too. */
  private steps: Step[] = [];
  private kept: readonly number[] = [];
  /** Every Status asks for these. */
  private advertised?: { readonly count: number; readonly columns: readonly number[] };
  /** Peers hear of no count that a power cut could undo. */
  private storedCount: number;
  /** No block from this slot on has been imported with data. */
  private firstSlotWithoutData: number;
  private announcedCount = 0;
  private isWeighing = false;
  private mustWeighAgain = false;

  private constructor(
    private readonly context: ChainContext,
    private readonly head: () => ChainHead,
    private readonly background: BackgroundWork,
    stored: CustodyRecord | undefined,
  ) {
    const { spec, clock, events, forkChoice, anchor } = context;
    this.attached = new AttachedValidators(clock);
    this.firstSlotWithoutData = slotAfter(forkChoice.blocks.reduce((latest, { slot }) => Math.max(latest, slot), 0));
    const blobsHeldFrom = slotAfter(anchor.slot);
    const known = stored ?? { nodeId: 0n, anchorRoot: anchor.root, heldFrom: new Map(), blobsHeldFrom };
    this.record = known.anchorRoot === anchor.root ? known : this.behindNewAnchor(known);
    this.storedCount = Math.max(known.heldFrom.size, spec.config.CUSTODY_REQUIREMENT);
    this.begin(known.nodeId, this.storedCount);
    this.cancels = [
      clock.everySlot(() => this.beginSlot()),
      events.on("finalized", () => this.weigh()),
      events.on("block", ({ block, slot }) => {
        if (blobCommitmentsOf(block.message.body).length === 0) return;
        this.firstSlotWithoutData = Math.max(this.firstSlotWithoutData, slot + 1);
      }),
    ];
  }

  /** Goes on with the stored custody. Until `adopt`, a new database has the least custody of node id 0. */
  static async open(
    context: ChainContext,
    head: () => ChainHead,
    background: BackgroundWork,
    registry: Registry,
  ): Promise<Custody> {
    const custody = new Custody(context, head, background, await readCustodyRecord(context.store));
    const gauge = liveGauges(registry);
    gauge("beacon_custody_groups", "Custody groups that this node advertises", () => custody.advertisedCount);
    gauge("beacon_custody_groups_backfilled", "Custody groups held for all of retention", () => custody.completeCount);
    return custody;
  }

  /** The columns to store, for a block of any slot, ascending. It only grows while the node runs. */
  get columns(): readonly number[] {
    return this.kept;
  }

  /** The columns that a block of `epoch` needs before it counts as available, ascending. */
  sampledColumns(epoch: number): readonly number[] {
    return this.stepAt(epoch).sampled;
  }

  /** The columns whose subnets we are on: all that are sampled now, or soon will be. */
  get subscribedColumns(): readonly number[] {
    return this.sampledColumns(Number.POSITIVE_INFINITY);
  }

  /** The custody group count for the record and the metadata. */
  get advertisedCount(): number {
    const { spec, clock } = this.context;
    return Math.min(this.storedCount, this.stepAt(Math.max(clock.currentEpoch, spec.forks.fulu.epoch)).count);
  }

  get advertisedColumns(): readonly number[] {
    const count = this.advertisedCount;
    if (this.advertised?.count !== count) {
      this.advertised = { count, columns: columnsOfGroups(this.context.spec, this.advertisedGroups) };
    }
    return this.advertised.columns;
  }

  /** The slot from which all that we advertise is held. It is 0 once nothing within retention is lacking. */
  get earliestSlot(): number {
    return Math.max(this.earliestBlobSlot, this.earliestSlotOf(this.advertisedColumns));
  }

  /** The same for blob sidecars alone. */
  get earliestBlobSlot(): number {
    const heldFrom = Math.min(this.record.blobsHeldFrom, this.fuluSlot);
    return heldFrom > this.firstRetainedSlot("deneb") ? heldFrom : GENESIS_SLOT;
  }

  /** The same for these columns. Those outside our custody are passed over. */
  earliestSlotOf(columns: readonly number[]): number {
    const groups = this.context.spec.config.NUMBER_OF_CUSTODY_GROUPS;
    const heldFrom = Math.max(0, ...columns.map((column) => this.record.heldFrom.get(column % groups) ?? 0));
    return heldFrom > this.firstRetainedSlot("fulu") ? heldFrom : GENESIS_SLOT;
  }

  /**
   * What is still to be backfilled within retention, newest first; a range of blob sidecars has no columns. A group
   * appears once its first slot is final, since until then a branch that was imported without it could win.
   */
  gaps(): CustodyRange[] {
    const { spec, forkChoice, anchor } = this.context;
    const settled = Math.max(forkChoice.require(forkChoice.finalized.root).slot, anchor.slot + 1);
    const floor = this.firstRetainedSlot("fulu");
    const lacking = [...this.record.heldFrom].filter(([, slot]) => slot > floor && slot <= settled);
    const ends = [...new Set(lacking.map(([, slot]) => slot))].sort((left, right) => right - left);
    const ranges = ends.map((toSlot, at): CustodyRange => {
      const groups = lacking.filter(([, slot]) => slot >= toSlot).map(([group]) => group);
      return { fromSlot: ends.at(at + 1) ?? floor, toSlot, columns: columnsOfGroups(spec, groups) };
    });
    const blobs = { fromSlot: this.firstRetainedSlot("deneb"), toSlot: this.earliestBlobSlot, columns: [] };
    return blobs.toSlot === GENESIS_SLOT ? ranges : [...ranges, blobs];
  }

  /**
   * Call it once every canonical block of the range is stored with these columns, or before Fulu with its blobs.
   * It counts for the groups whose held slots the range reaches, so go from new to old.
   */
  async markHeld({ fromSlot, toSlot, columns }: CustodyRange): Promise<void> {
    const lowered = (slot: number): number => (slot <= toSlot ? Math.min(slot, fromSlot) : slot);
    const isCovered = (group: number): boolean =>
      columnsOfGroups(this.context.spec, [group]).every((column) => columns.includes(column));
    const heldFrom = [...this.record.heldFrom].map(([group, slot]): [number, number] => [
      group,
      isCovered(group) ? lowered(slot) : slot,
    ]);
    const blobsHeldFrom = lowered(Math.min(this.record.blobsHeldFrom, this.fuluSlot));
    this.record = { ...this.record, heldFrom: new Map(heldFrom), blobsHeldFrom };
    await this.save();
  }

  /** Takes the node's identity and the operator's wish. Call it while no import is under way. */
  async adopt(nodeId: bigint, mode?: CustodyMode): Promise<void> {
    const { spec, log } = this.context;
    const total = spec.config.NUMBER_OF_CUSTODY_GROUPS;
    const wanted = mode === undefined ? 0 : { supernode: total, "semi-supernode": Math.ceil(total / 2) }[mode];
    this.begin(nodeId, Math.max(wanted, this.record.heldFrom.size));
    await this.save();
    if (!Number.isFinite(this.fuluSlot)) return;
    log.info({ groups: this.advertisedCount, of: total }, "Keeping data columns");
  }

  /** These validators use this node. Custody grows with their finalized stake, and never falls. */
  attach(validators: readonly number[]): void {
    if (this.attached.add(validators)) this.weigh();
  }

  close(): void {
    for (const cancel of this.cancels) cancel();
  }

  private get fuluSlot(): number {
    return this.context.spec.startSlot(this.context.spec.forks.fulu.epoch);
  }

  private get advertisedGroups(): number[] {
    return custodyGroups(this.context.spec, this.record.nodeId, this.advertisedCount);
  }

  private get completeCount(): number {
    const floor = this.firstRetainedSlot("fulu");
    return this.advertisedGroups.filter((group) => (this.record.heldFrom.get(group) ?? 0) <= floor).length;
  }

  /** Of the sidecars that came with this fork. */
  private firstRetainedSlot(fork: "deneb" | "fulu"): number {
    const { spec, clock } = this.context;
    const { MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: blobs, MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: columns } =
      spec.config;
    return spec.startSlot(Math.max(spec.forks[fork].epoch, clock.currentEpoch - (fork === "fulu" ? columns : blobs)));
  }

  private stepAt(epoch: number): Step {
    return this.steps.findLast((step) => step.epoch <= epoch) ?? this.steps[0];
  }

  private behindNewAnchor(record: CustodyRecord): CustodyRecord {
    const { root, slot } = this.context.anchor;
    const heldFrom = new Map([...record.heldFrom.keys()].map((group) => [group, slotAfter(slot)]));
    return { nodeId: record.nodeId, anchorRoot: root, heldFrom, blobsHeldFrom: slotAfter(slot) };
  }

  /** Every import from now on has these groups, whatever its slot. */
  private begin(nodeId: bigint, count: number): void {
    const first = this.firstSlotWithoutData;
    const heldFrom = new Map([...this.record.heldFrom].map(([group, slot]) => [group, Math.min(slot, first)]));
    this.record = { ...this.record, nodeId, heldFrom };
    this.steps = [];
    this.advertised = undefined;
    this.addStep(0, count, first);
  }

  private addStep(epoch: number, count: number, newFrom: number): void {
    const { spec } = this.context;
    const { nodeId, heldFrom } = this.record;
    const groups = custodyGroups(spec, nodeId, count);
    this.record = { ...this.record, heldFrom: new Map(groups.map((group) => [group, heldFrom.get(group) ?? newFrom])) };
    this.kept = columnsOfGroups(spec, groups);
    this.steps.push({ epoch, count, sampled: columnsOfGroups(spec, sampledGroups(spec, nodeId, count)) });
  }

  private async save(): Promise<void> {
    const { record } = this;
    await writeCustodyRecord(this.context.store, record);
    this.storedCount = record.heldFrom.size;
    this.announce();
  }

  private announce(): void {
    this.announcedCount = this.advertisedCount;
    this.context.events.emit("custody", { advertisedCount: this.announcedCount });
  }

  private beginSlot(): void {
    if (this.advertisedCount !== this.announcedCount) this.announce();
    this.attached.dropSilent();
  }

  /** However many calls arrive meanwhile, one more pass follows the one under way. */
  private weigh(): void {
    this.mustWeighAgain = true;
    if (this.isWeighing) return;
    this.isWeighing = true;
    const passes = async (): Promise<void> => {
      try {
        while (this.mustWeighAgain) {
          this.mustWeighAgain = false;
          await this.growWithStake();
        }
      } finally {
        this.isWeighing = false;
      }
    };
    this.background.start("Could not work out the custody of the attached validators", passes());
  }

  private async growWithStake(): Promise<void> {
    const { spec, clock, states, forkChoice, log, closing } = this.context;
    // The head is at hand, and nearly always shows that the finalized state need not be fetched.
    if (closing.aborted || this.attached.requirementIn(this.head().state) <= this.record.heldFrom.size) return;
    const count = this.attached.requirementIn(await states.ofCheckpoint(forkChoice.finalized, "large"));
    if (count <= this.record.heldFrom.size) return;
    const latestSlot = Math.max(clock.currentSlot, this.firstSlotWithoutData - 1);
    const epoch = Math.max(this.steps[this.steps.length - 1].epoch, spec.epochAt(latestSlot + LEAD_SLOTS) + 1);
    this.addStep(epoch, count, spec.startSlot(epoch));
    await this.save();
    if (Number.isFinite(this.fuluSlot)) log.info({ groups: count, epoch }, "Custody grows with the validators' stake");
  }
}

/** A genesis block has no data. */
function slotAfter(slot: number): number {
  return slot === GENESIS_SLOT ? GENESIS_SLOT : slot + 1;
}
