// Follows the duties of watched validators from their slots into the chain. Listeners only take notes. The work is done
// in turns of its own, after each block and late in each slot.
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Chain, type ChainEventMap, liveGauges, type Pools, type Producer } from "@cresset/chain";
import { type Cancel, describeError, SerialQueue } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { proposersAt, shufflingAt } from "@cresset/state-transition";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { Journal } from "../journal.ts";
import { type BlockContents, contentsOf } from "./block-contents.ts";
import { type Inclusion, Judge } from "./judge.ts";
import { Report } from "./report.ts";
import type { DutyResult } from "./results.ts";
import { Sightings } from "./sightings.ts";
import { type MonitorChoice, WatchList } from "./watch-list.ts";

const SHARE_OF_SLOT = 0.92;
/** Nearly every re-org is over by then. A result is not revised after a deeper one. */
const SLOTS_TO_SETTLE = 2;
/** A vote that is not in the chain by then has lost its rewards for head and source on mainnet. */
const SLOTS_UNTIL_OVERDUE = 5;

export interface MonitorParts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly producer: Producer;
  readonly journal: Journal;
  readonly choice: MonitorChoice;
  readonly isSyncing: () => boolean;
  readonly logger: Logger;
  readonly registry: Registry;
}

/** The votes of one slot that have no result yet: by validator, the blocks that hold its vote. */
type OpenVotes = Map<number, Inclusion[]>;

export class ValidatorMonitor {
  readonly list: WatchList;
  readonly report: Report;
  private readonly sightings: Sightings;
  private readonly judge: Judge;
  private readonly open = new Map<number, OpenVotes>();
  private readonly proposers = new Map<number, number>();
  private blocks: BlockContents[] = [];
  private readonly slashed = new Set<number>();
  private readonly turns = new SerialQueue();
  private readonly cancels: Cancel[];
  private nextSlot: number;
  /** Proposals, which each new state names again for its whole epoch. */
  private judgedUpTo = 0;

  constructor(private readonly parts: MonitorParts) {
    const { chain, pools, producer, journal, choice, logger, registry } = parts;
    const { clock, spec } = chain;
    this.list = new WatchList(choice);
    this.report = new Report(chain, this.list, logger, registry);
    this.sightings = new Sightings(chain, pools, producer, this.list);
    this.judge = new Judge(chain, journal, this.sightings, this.list);
    this.nextSlot = clock.currentSlot + 1;
    liveGauges(registry)(
      "cresset_monitor_overdue_votes",
      `Watched validators' votes that are not in the chain after ${SLOTS_UNTIL_OVERDUE} slots`,
      () => this.overdueVotes,
    );
    liveGauges(registry)(
      "local_validator_count",
      "Watched validators whose client works through this node",
      () => [...this.list.all.values()].filter(({ isAttached }) => isAttached).length,
    );
    this.cancels = [
      producer.traffic.on("attached", (validators) =>
        this.list.attach(validators, chain.head.state, clock.currentSlot + 1),
      ),
      chain.events.on("block", (event) => this.later(() => this.takeBlock(event))),
      clock.everySlot(() => this.later(() => this.review()), Math.floor(SHARE_OF_SLOT * spec.config.SLOT_DURATION_MS)),
    ];
    this.later(() => this.list.resolve(chain.head.state, this.nextSlot));
  }

  /** They count as missed only once no block can take them any more, which is up to two epochs later. */
  get overdueVotes(): number {
    const last = this.now - SLOTS_UNTIL_OVERDUE;
    return [...this.open].reduce(
      (total, [slot, votes]) =>
        total + (slot <= last ? [...votes.values()].filter((each) => each.length === 0).length : 0),
      0,
    );
  }

  /** Those of watched validators that are decided and still to come, soonest first. */
  get nextProposals(): { slot: number; validator: number }[] {
    const { currentSlot } = this.parts.chain.clock;
    return [...this.proposers]
      .flatMap(([slot, validator]) => (slot >= currentSlot && this.list.has(validator) ? { slot, validator } : []))
      .sort((left, right) => left.slot - right.slot);
  }

  idle(): Promise<void> {
    return this.turns.idle();
  }

  close(): Promise<void> {
    for (const cancel of this.cancels) cancel();
    this.sightings.close();
    return this.idle();
  }

  /** A node that is catching up knows the chain only as far as its head. */
  private get now(): number {
    const { chain, isSyncing } = this.parts;
    return isSyncing() ? chain.head.slot : chain.clock.currentSlot;
  }

  private later(work: () => void): void {
    this.turns
      .run(() => nextTurn().then(work))
      .catch((error) => this.parts.logger.error({ cause: describeError(error) }, "The validator monitor failed"));
  }

  private takeBlock(event: ChainEventMap["block"]): void {
    const { chain, journal } = this.parts;
    if (this.list.all.size === 0 || event.slot < journal.oldestSlot) return;
    if (this.judge.isCanonical(event)) this.openSlots(event.state, event.slot);
    const contents = contentsOf(event, this.list, chain.forkChoice.get(event.root)?.parent?.slot);
    const block = { root: contents.root, slot: contents.slot };
    for (const vote of contents.votes) {
      for (const validator of vote.voters) this.open.get(vote.slot)?.get(validator)?.push({ block, vote });
    }
    this.blocks.push({ ...contents, votes: [] });
    // A sync would otherwise pile up many epochs between two slots.
    if (this.parts.isSyncing()) this.settle(event.slot);
  }

  private review(): void {
    const { state } = this.parts.chain.head;
    this.list.resolve(state, this.parts.chain.clock.currentSlot + 1);
    this.openSlots(state, this.now);
    this.settle(this.now);
    this.warnOfSlashings(state);
  }

  /** Notes who has a duty in each slot up to `last`, as far as `state` can tell. */
  private openSlots(state: BeaconState, last: number): void {
    const { spec } = state;
    if (this.list.all.size === 0) {
      this.nextSlot = Math.max(this.nextSlot, last + 1);
      return;
    }
    for (const epoch of [state.epoch, state.epoch + 1]) {
      for (const [offset, proposer] of proposersAt(state, epoch)?.entries() ?? [])
        this.proposers.set(spec.startSlot(epoch) + offset, proposer);
    }
    this.nextSlot = Math.max(this.nextSlot, spec.startSlot(state.epoch - 1));
    for (; this.nextSlot <= Math.min(last, spec.startSlot(state.epoch + 2) - 1); this.nextSlot++) {
      const slot = this.nextSlot;
      const voters = this.list.among(shufflingAt(state, spec.epochAt(slot)).attestersOf(slot));
      this.open.set(slot, new Map(voters.filter((each) => this.counts(each, slot)).map((each) => [each, []])));
    }
  }

  private counts(validator: number, slot: number): boolean {
    return (
      slot >= (this.list.all.get(validator)?.fromSlot ?? Infinity) && this.report.statusOf(validator) !== "slashed"
    );
  }

  private settle(now: number): void {
    const { journal, chain } = this.parts;
    const settled = now - SLOTS_TO_SETTLE;
    const results = [...this.settleVotes(now), ...this.settleProposals(settled), ...this.settleBlocks(settled)];
    this.report.add(results.filter(({ validator, slot }) => this.counts(validator, slot)));
    const oldest = Math.max(journal.oldestSlot, Math.min(now, ...this.open.keys()) - chain.spec.preset.SLOTS_PER_EPOCH);
    this.sightings.dropBefore(oldest);
  }

  private *settleVotes(now: number): Generator<DutyResult> {
    const { chain, journal } = this.parts;
    const { spec } = chain;
    for (const [slot, votes] of this.open) {
      const { hasLongVoteWindow } = spec.traitsAt(slot);
      const lastSlot = hasLongVoteWindow
        ? spec.startSlot(spec.epochAt(slot) + 2) - 1
        : slot + spec.preset.SLOTS_PER_EPOCH;
      for (const [validator, inclusions] of votes) {
        const isSettled = inclusions.some(
          ({ block }) => block.slot + SLOTS_TO_SETTLE <= now && this.judge.isCanonical(block),
        );
        if (!isSettled && now < lastSlot + SLOTS_TO_SETTLE) continue;
        votes.delete(validator);
        yield this.judge.vote(slot, validator, inclusions);
      }
      if (votes.size === 0 || slot < journal.oldestSlot) this.open.delete(slot);
    }
  }

  private *settleProposals(settled: number): Generator<DutyResult> {
    for (const [slot, proposer] of this.proposers) {
      if (slot > settled) continue;
      this.proposers.delete(slot);
      if (slot > this.judgedUpTo && this.list.has(proposer)) yield this.judge.proposal(slot, proposer);
    }
    this.judgedUpTo = Math.max(this.judgedUpTo, settled);
  }

  private *settleBlocks(settled: number): Generator<DutyResult> {
    const { journal } = this.parts;
    const isDue = ({ slot, isSelfBuilt }: BlockContents): boolean =>
      slot <= settled && (!isSelfBuilt || slot < this.parts.chain.head.slot);
    const due = this.blocks.filter(isDue);
    this.blocks = this.blocks.filter((block) => !isDue(block));
    for (const block of due.filter((each) => this.judge.isCanonical(each))) {
      for (const duty of ["sync_message", "payload_vote"] as const) {
        for (const [validator, isIn] of block[duty]) yield this.judge.message(duty, block.slot - 1, validator, isIn);
      }
      const proposer = journal.get(block.slot)?.canonical?.proposer;
      if (block.isSelfBuilt && proposer !== undefined && this.list.has(proposer))
        yield this.judge.payload(block.slot, proposer);
    }
  }

  private warnOfSlashings({ validators }: BeaconState): void {
    const found = [...this.list.all.keys()].filter(
      (index) => index < validators.length && validators.isSlashed(index) && !this.slashed.has(index),
    );
    if (found.length === 0) return;
    for (const index of found) this.slashed.add(index);
    this.parts.logger.error(
      { count: found.length, validators: found.slice(0, 8).join() },
      "Watched validators have been slashed. Stop every client that holds their keys, and find out why",
    );
  }
}
