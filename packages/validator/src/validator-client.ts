// Starts each slot's duties. They run side by side and share nothing but the roster, so none can hold up another.
import { decidingEpoch } from "@cresset/api";
import { type Cancel, describeError, type SlotClock, slotDeadlines, traitsOf } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { sharedController } from "./abort.ts";
import { attest } from "./duties/attest.ts";
import { voteOnPayload } from "./duties/payload-vote.ts";
import { PreferenceSender } from "./duties/preferences.ts";
import { propose } from "./duties/propose.ts";
import { Registrar } from "./duties/registrations.ts";
import { Selections } from "./duties/selections.ts";
import type { SlotContext } from "./duties/slot-context.ts";
import { serveOnSyncCommittee } from "./duties/sync-committee.ts";
import { DutyReport } from "./duty-report.ts";
import { ChainWatch } from "./nodes/chain-watch.ts";
import type { NodeSet } from "./nodes/node-set.ts";
import { type DutyOutcome, Tally } from "./outcomes.ts";
import { ClockGuard } from "./schedule/clock-guard.ts";
import { DoppelgangerWatch } from "./schedule/doppelganger.ts";
import { Enrolment } from "./schedule/enrolment.ts";
import { SubnetSubscriber } from "./schedule/subnet-subscriber.ts";
import type { SettingsSource } from "./settings/key-settings.ts";
import type { Keyring } from "./signing/keyring.ts";
import { SlotSigner } from "./signing/slot-signer.ts";

export interface ValidatorOptions {
  readonly nodes: NodeSet;
  readonly slotClock: SlotClock;
  /** Its slashing database says which chain to sign for. */
  readonly keyring: Keyring;
  readonly settings: SettingsSource;
  readonly logger: Logger;
  readonly registry: Registry;
  /** The keys are shares, and the nodes are the middleware of a distributed validator. */
  readonly isDistributed?: boolean;
  /** Takes the time at the start as right, however long ago the chain's last block was. */
  readonly trustsClock?: boolean;
  /** Told of each duty that a slot's fork has, also when there was nothing to do. */
  onOutcome?(outcome: DutyOutcome): void;
}

/** A slot's work is given up when this many slots have begun after it. */
const SLOTS_TO_FINISH = 2;

/** Lets all finish before it gives the first failure. */
async function together(...steps: Promise<unknown>[]): Promise<void> {
  for (const result of await Promise.allSettled(steps)) if (result.status === "rejected") throw result.reason;
}

export class ValidatorClient {
  private readonly stopping = sharedController();
  private readonly running = new Map<AbortController, { readonly slot: number; readonly done: Promise<void> }>();
  private readonly subnets = new SubnetSubscriber((slot, signal) => this.contextOf(slot, signal));
  private readonly preferences = new PreferenceSender();
  private readonly registrar = new Registrar();
  private readonly selections: Selections;
  private readonly watch: ChainWatch;
  private readonly enrolment: Enrolment;
  private readonly doppelgangers: DoppelgangerWatch;
  private readonly clockGuard: ClockGuard;
  private readonly report: DutyReport;
  private readonly stopSlots: Cancel;
  private unsummarizedEpoch: number;

  /** Duties begin with the next slot: the current one may hold messages from a run that has just ended. */
  static start(options: ValidatorOptions): ValidatorClient {
    return new ValidatorClient(options);
  }

  private constructor(private readonly options: ValidatorOptions) {
    const { nodes, slotClock, keyring, logger } = options;
    this.selections = new Selections(options.isDistributed ?? false);
    this.watch = new ChainWatch(nodes, slotClock, logger);
    this.enrolment = new Enrolment({ ...options, watch: this.watch });
    this.doppelgangers = new DoppelgangerWatch(keyring, logger);
    this.clockGuard = new ClockGuard(slotClock, nodes, logger, options.trustsClock ?? false);
    this.report = new DutyReport(options);
    this.unsummarizedEpoch = slotClock.currentEpoch;

    const first = Math.max(0, slotClock.slotAt(slotClock.clock.now()) + 1);
    if (first === 0) this.doppelgangers.clearAll();
    const checks = this.checkNodes();
    this.launch(slotClock.currentSlot, async ({ slot, epoch, signal }) => {
      if (!(await this.clockGuard.accepts(slot, checks))) return;
      await this.enrol(epoch, signal);
      await this.subnets.subscribeFrom(first, this.enrolment.roster, signal);
    });
    this.stopSlots = slotClock.everySlot(
      (slot) => this.launch(slot, (context) => this.runSlot(context)),
      0,
      () => this.onClockSetBack(),
    );
  }

  /** How many of the keys that may sign are in the chain's registry. */
  get enrolledValidators(): number {
    return this.enrolment.roster.indexByKey.size;
  }

  /** Ends all requests and waits. Once it resolves, nothing more is signed. */
  async stop(): Promise<void> {
    this.stopSlots();
    this.options.nodes.close();
    for (const controller of [this.stopping, ...this.running.keys()]) controller.abort("stopped");
    await Promise.all([...[...this.running.values()].map(({ done }) => done), this.watch.ended()]);
  }

  private onClockSetBack(): void {
    const { slotClock, logger } = this.options;
    const slot = slotClock.currentSlot;
    logger.warn({ slot }, "The clock was set back");
    this.unsummarizedEpoch = Math.min(this.unsummarizedEpoch, slotClock.currentEpoch);
    for (const [controller, { slot: of }] of this.running) if (of > slot + 1) controller.abort("stopped");
  }

  private checkNodes(): Promise<void>[] {
    this.watch.reopen(this.stopping.signal);
    return this.options.nodes.check();
  }

  private launch(slot: number, work: (context: SlotContext) => Promise<void>): void {
    const { slotClock, logger } = this.options;
    const controller = sharedController();
    const { signal } = controller;
    // It also ends what has been left to run, such as a request to a node that another has outrun.
    const cancel = slotClock.clock.at(slotClock.startOf(slot + SLOTS_TO_FINISH), () => {
      controller.abort(new Error("It took too long"));
    });
    const done = work(this.contextOf(slot, signal)).catch((error) => {
      if (!signal.aborted) logger.warn({ reason: describeError(error) }, "Could not prepare for duties");
    });
    this.running.set(controller, { slot, done });
    signal.addEventListener("abort", () => {
      cancel();
      void done.then(() => this.running.delete(controller));
    });
  }

  private contextOf(slot: number, signal: AbortSignal): SlotContext {
    const { nodes, slotClock, keyring, settings, logger, onOutcome } = this.options;
    const { selections, watch, report, enrolment } = this;
    const { spec } = slotClock;
    const epoch = spec.epochAt(slot);
    const fork = spec.forkAtEpoch(epoch);
    const chain = { spec, genesisValidatorsRoot: keyring.protection.genesisValidatorsRoot };
    return {
      spec,
      slotClock,
      nodes,
      watch,
      selections,
      settings,
      report,
      logger,
      slot,
      epoch,
      fork,
      signal,
      deadlines: slotDeadlines(spec, fork),
      signer: new SlotSigner(keyring, chain, slot, signal),
      roster: async () => {
        if (enrolment.indices.size === 0) await this.enrol(epoch, signal);
        return enrolment.roster;
      },
      until: (offset) => slotClock.until(slot, offset, signal),
      async perform(duty, work) {
        const tally = new Tally();
        const result = await tally.attempt(() => work(tally));
        if (signal.reason === "stopped") return undefined;
        const outcome = { duty, slot, published: tally.published, failures: tally.failures };
        report.add(epoch, outcome);
        onOutcome?.(outcome);
        return result;
      },
    };
  }

  private async runSlot(context: SlotContext): Promise<void> {
    const { spec, slot, fork } = context;
    const checks = this.checkNodes();
    // By now the work of that epoch's last slot has ended.
    const ended = spec.epochAt(slot - SLOTS_TO_FINISH + 1) - 1;
    if (ended >= this.unsummarizedEpoch) {
      this.report.summarize(ended, this.enrolledValidators);
      this.unsummarizedEpoch = ended + 1;
    }
    if (!(await this.clockGuard.accepts(slot, checks))) return;
    await together(
      propose(context),
      attest(context),
      ...(traitsOf(fork).hasSyncCommittees ? [serveOnSyncCommittee(context)] : []),
      ...(traitsOf(fork).hasSeparatePayload ? [voteOnPayload(context)] : []),
      this.prepare(context),
    );
  }

  /** In the quiet end of a slot, does all that can be done ahead. */
  private async prepare(context: SlotContext): Promise<void> {
    const { epoch, deadlines, signal } = context;
    await context.until(deadlines.payloadAttestation);
    signal.throwIfAborted();
    const enrolled = this.enrol(epoch, signal).then(() => this.doppelgangers.check(context, this.enrolment.indices));
    await Promise.allSettled([enrolled]);
    await together(enrolled, this.lookAhead(context), this.preferences.send(context), this.registrar.register(context));
  }

  /** Learns what the next slot needs, so that its duties start without a request. */
  private async lookAhead({ spec, slot, epoch, fork, signal }: SlotContext): Promise<void> {
    const { roster } = this.enrolment;
    const coming = spec.epochAt(slot + 1);
    await roster.attester.get(coming, signal);
    if (decidingEpoch(spec, "proposer", coming) <= epoch) await roster.proposer.get(coming, signal);
    if (traitsOf(fork).hasSyncCommittees) await roster.sync.get(spec.epochAt(slot + 2), signal);
    if (traitsOf(fork).hasSeparatePayload) await roster.payload.get(coming, signal);
    await this.subnets.subscribeFrom(slot + 1, roster, signal);
  }

  private async enrol(epoch: number, signal: AbortSignal): Promise<void> {
    await this.enrolment.lookUp(epoch, signal);
    await this.enrolment.prepareProposers(epoch, signal).catch((error) => {
      if (!signal.aborted)
        this.options.logger.warn({ reason: describeError(error) }, "Could not name the fee recipients");
    });
  }
}
