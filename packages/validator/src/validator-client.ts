// Starts each slot's duties. They run side by side and share nothing but the roster, so none can hold up another.
import { setMaxListeners } from "node:events";
import { type BeaconClient, decidingEpoch, LIMITS } from "@cresset/api";
import { type Cancel, describeError, isForkFrom, type SlotClock, slotDeadlines } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { batchesOf } from "./batches.ts";
import { ChainWatch } from "./chain-watch.ts";
import { attest } from "./duties/attest.ts";
import { voteOnPayload } from "./duties/payload-vote.ts";
import { propose } from "./duties/propose.ts";
import type { SlotContext } from "./duties/slot-context.ts";
import { serveOnSyncCommittee } from "./duties/sync-committee.ts";
import { dutyReporter } from "./duty-report.ts";
import { type DutyOutcome, Tally } from "./outcomes.ts";
import { Roster } from "./roster.ts";
import type { Signer } from "./signer.ts";
import { SlotSigner } from "./signing.ts";
import { guardAgainstSlashing } from "./slashing-guard.ts";
import { SubnetSubscriber } from "./subnet-subscriber.ts";

export interface ValidatorOptions {
  readonly api: BeaconClient;
  readonly slotClock: SlotClock;
  /** Of the chain to sign for. */
  readonly genesisValidatorsRoot: Uint8Array;
  /** The client puts its own guard against slashing in front of this. */
  readonly signer: Signer;
  readonly logger: Logger;
  readonly registry: Registry;
  /** Without it, the node's own default applies. */
  readonly feeRecipient?: Uint8Array;
  /** 32 bytes. */
  readonly graffiti?: Uint8Array;
  /** Told once a slot of each duty that the slot's fork has, also when there was nothing to do. */
  onOutcome?(outcome: DutyOutcome): void;
}

/** A slot's work is given up when this many slots have begun after it. */
const SLOTS_TO_FINISH = 2;

export class ValidatorClient {
  private readonly signer: Signer;
  private readonly watch: ChainWatch;
  private readonly report: (outcome: DutyOutcome) => void;
  private readonly running = new Map<AbortController, Promise<void>>();
  private readonly stopSlots: Cancel;
  private readonly subnets = new SubnetSubscriber((slot, signal) => this.contextOf(slot, signal));
  private roster: Roster;
  /** The epoch in which the node was last asked for missing indices and told the fee recipient. */
  private enrolledEpoch: number | undefined;
  private enrolling: Promise<void> | undefined;

  /** Duties begin with the next slot: the current one may hold messages from a run that has just ended. */
  static start(options: ValidatorOptions): ValidatorClient {
    return new ValidatorClient(options);
  }

  private constructor(private readonly options: ValidatorOptions) {
    const { api, slotClock, logger } = options;
    this.signer = guardAgainstSlashing(options.signer);
    this.watch = new ChainWatch(api, slotClock, logger);
    this.report = dutyReporter(logger, options.registry);
    this.roster = new Roster(slotClock.spec, api, () => this.watch.head);
    this.launch(Number.POSITIVE_INFINITY, (signal) => this.watch.run(signal));
    const firstDeadline = slotClock.startOf(slotClock.currentSlot + SLOTS_TO_FINISH);
    this.launch(firstDeadline, async (signal) => {
      await this.enrol(slotClock.currentEpoch, signal);
      await this.subnets.subscribeFrom(Math.max(0, slotClock.slotAt(slotClock.clock.now()) + 1), this.roster, signal);
    });
    this.stopSlots = slotClock.everySlot((slot) =>
      this.launch(slotClock.startOf(slot + SLOTS_TO_FINISH), (signal) => this.runSlot(this.contextOf(slot, signal))),
    );
  }

  /** Ends all requests and waits. Once it resolves, nothing more is signed. */
  async stop(): Promise<void> {
    this.stopSlots();
    for (const controller of this.running.keys()) controller.abort("stopped");
    await Promise.all(this.running.values());
  }

  private launch(deadline: number, work: (signal: AbortSignal) => Promise<void>): void {
    const controller = new AbortController();
    const { signal } = controller;
    // Every committee's wait and request listens, and there may be 64 committees.
    setMaxListeners(0, signal);
    const cancel = this.options.slotClock.clock.at(deadline, () => controller.abort(new Error("It took too long")));
    const done = work(signal)
      .catch((error) => {
        if (!signal.aborted) this.options.logger.warn({ reason: describeError(error) }, "Could not prepare for duties");
      })
      .finally(() => {
        cancel();
        this.running.delete(controller);
      });
    this.running.set(controller, done);
  }

  private contextOf(slot: number, signal: AbortSignal): SlotContext {
    const { api, slotClock, genesisValidatorsRoot, onOutcome } = this.options;
    const { spec } = slotClock;
    const epoch = spec.epochAt(slot);
    const fork = spec.forkAtEpoch(epoch);
    return {
      spec,
      slot,
      epoch,
      fork,
      deadlines: slotDeadlines(spec, fork),
      api,
      signer: new SlotSigner(this.signer, spec, genesisValidatorsRoot, slot, signal),
      watch: this.watch,
      signal,
      roster: async () => {
        if (this.roster.indexByKey.size === 0) await this.enrol(epoch, signal);
        return this.roster;
      },
      until: (offset) => slotClock.until(slot, offset, signal),
      perform: async (duty, work) => {
        const tally = new Tally();
        const result = await tally.attempt(() => work(tally));
        if (signal.reason === "stopped") return undefined;
        const outcome = { duty, slot, published: tally.published, failures: tally.failures };
        this.report(outcome);
        onOutcome?.(outcome);
        return result;
      },
    };
  }

  private async runSlot(context: SlotContext): Promise<void> {
    const work = [propose(context, this.options.graffiti), attest(context), this.lookAhead(context)];
    if (isForkFrom(context.fork, "altair")) work.push(serveOnSyncCommittee(context));
    if (isForkFrom(context.fork, "gloas")) work.push(voteOnPayload(context));
    const results = await Promise.allSettled(work);
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  /** In the quiet end of a slot, learns what the next one needs, so that its duties start without a request. */
  private async lookAhead({ spec, slot, epoch, deadlines, until, signal }: SlotContext): Promise<void> {
    await until(deadlines.payloadAttestation);
    await this.enrol(epoch, signal);
    const { attester, proposer, payload, sync } = this.roster;
    const coming = spec.epochAt(slot + 1);
    await attester.get(coming, signal);
    if (decidingEpoch(spec, "proposer", coming) <= epoch) await proposer.get(coming, signal);
    const fork = spec.forkAtEpoch(epoch);
    if (isForkFrom(fork, "altair")) await sync.get(spec.epochAt(slot + 2), signal);
    if (isForkFrom(fork, "gloas")) await payload.get(coming, signal);
    await this.subnets.subscribeFrom(slot + 1, this.roster, signal);
  }

  /** Once an epoch, finds the indices of new validators and renews the fee recipient, which nodes forget. */
  private async enrol(epoch: number, signal: AbortSignal): Promise<void> {
    if (this.enrolledEpoch === epoch) return;
    const { api, feeRecipient } = this.options;
    const ask = async (): Promise<void> => {
      this.roster = await this.roster.including(this.signer.publicKeys, signal);
      if (feeRecipient !== undefined) {
        for (const indices of batchesOf([...this.roster.indexByKey.values()], LIMITS.validatorIds)) {
          const body = indices.map((validatorIndex) => ({ validatorIndex, feeRecipient }));
          await api.prepareBeaconProposer({ body }, signal);
        }
      }
      this.enrolledEpoch = epoch;
    };
    this.enrolling ??= ask().finally(() => {
      this.enrolling = undefined;
    });
    await this.enrolling;
  }
}
