import { type Chain, liveGauges, type Pools } from "@cresset/chain";
import type { SignatureVerifier } from "@cresset/crypto";
import { type Cancel, describeError, narrow, type Value, type Verdict } from "@cresset/spec";
import { attestationSignatureSet, isSlashableValidator } from "@cresset/state-transition";
import type { Disk } from "@cresset/storage";
import type { Logger } from "pino";
import { Counter, Histogram, type Registry } from "prom-client";
import { ballotsFor, indexedAttestationOf, type SingleVote, singleBallot, targetOf } from "./ballot.ts";
import { EpochFiles, type SlasherLimits } from "./epoch-files.ts";
import { HeaderHistory, type SignedHeader } from "./header-history.ts";
import { type Batch, Inbox } from "./inbox.ts";
import { type Conflict, VoteHistory } from "./vote-history.ts";

/** Between a slot's votes and its aggregates. */
const SHARE_OF_SLOT = 0.48;
const OFFENCES = ["double_vote", "surround_vote", "double_proposal"] as const;
const VALIDATORS_IN_LOG = 8;

export interface SlasherParts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly gossip: {
    publish(topic: "attester_slashing", slashing: Value<"AttesterSlashing">): Promise<unknown>;
    publish(topic: "proposer_slashing", slashing: Value<"ProposerSlashing">): Promise<unknown>;
  };
  readonly verifier: SignatureVerifier;
  /** A folder of its own. */
  readonly disk: Disk;
  readonly limits: SlasherLimits;
  readonly logger: Logger;
  readonly registry: Registry;
}

/** Looks, once a slot, at all that the node has seen signed. The pool verifies what it finds, as it would a peer's. */
export class Slasher {
  private readonly inbox: Inbox;
  private readonly headers: HeaderHistory;
  private readonly offences: Counter<"kind">;
  private readonly seconds: Histogram;
  private readonly cancel: Cancel;
  private running: Promise<void> | undefined;

  private constructor(
    private readonly parts: SlasherParts,
    private readonly files: EpochFiles,
    private readonly votes: Promise<VoteHistory>,
  ) {
    const { chain, pools, registry } = parts;
    const registers = [registry];
    const dropped = new Counter({
      name: "cresset_slasher_dropped_total",
      help: "Messages that the slasher had no room for",
      labelNames: ["kind"],
      registers,
    });
    this.offences = new Counter({
      name: "cresset_slasher_offences_total",
      help: "Slashings that the slasher has put in the pool",
      labelNames: ["kind"],
      registers,
    });
    for (const kind of OFFENCES) this.offences.inc({ kind }, 0);
    this.seconds = new Histogram({
      name: "cresset_slasher_batch_seconds",
      help: "Time that the slasher took over a slot's messages, with its pauses",
      buckets: [0.01, 0.05, 0.1, 0.25, 1, 4, 12],
      registers,
    });
    const gauge = liveGauges(registry);
    gauge("cresset_slasher_waiting", "Messages that the slasher has yet to look at", () => this.inbox.size);
    gauge("cresset_slasher_disk_bytes", "The size of the slasher's history", () => files.bytes);
    this.headers = new HeaderHistory(chain.spec, files);
    this.inbox = new Inbox(chain, pools, {
      onDropped: (kind) => dropped.inc({ kind }),
      onCrowded: () => void this.run(),
    });
    this.cancel = chain.clock.everySlot(
      () => void this.run(),
      Math.floor(SHARE_OF_SLOT * chain.spec.config.SLOT_DURATION_MS),
    );
  }

  /** Its history is read in the background, so that the node's start does not wait. */
  static async start(parts: SlasherParts): Promise<Slasher> {
    const files = await EpochFiles.open(parts.disk, parts.limits);
    const slasher = new Slasher(parts, files, VoteHistory.open(parts.chain.spec, files));
    void slasher.run();
    return slasher;
  }

  /** Resolves when the batch under way, or else a new one, has ended. It never rejects. */
  run(beforeSlot: number = this.parts.chain.clock.currentSlot): Promise<void> {
    this.running ??= this.votes
      .then((votes) => this.examine(this.inbox.take(beforeSlot), votes))
      .catch((error) => this.parts.logger.warn({ cause: describeError(error) }, "The slasher has lost some messages"))
      .finally(() => {
        this.running = undefined;
      });
    return this.running;
  }

  async close(): Promise<void> {
    this.cancel();
    this.inbox.close();
    await this.running;
    await this.run(Number.POSITIVE_INFINITY);
    await (await this.votes).summarize(this.parts.chain.clock.currentEpoch, "now");
  }

  private async examine(
    { aggregates, singles, headers, repeats, unsignedHeaders }: Batch,
    votes: VoteHistory,
  ): Promise<void> {
    const { chain, limits } = this.parts;
    const { currentEpoch } = chain.clock;
    const stopTimer = this.seconds.startTimer();
    const isKept = (epoch: number): boolean => epoch > currentEpoch - limits.epochs;
    votes.forget(await this.files.prune(currentEpoch));

    for (const [list, isSigned] of [
      [headers, true],
      [unsignedHeaders, false],
    ] as const) {
      for (const header of list)
        if (isKept(chain.spec.epochAt(narrow(header.message.slot)))) await this.examineHeader(header, isSigned);
    }
    const targets = new Set([...aggregates, ...singles].map(targetOf));
    for (const target of [...targets].filter(isKept).sort((left, right) => left - right)) {
      for (const conflict of await votes.add(target, ballotsFor(target, aggregates, singles)))
        await this.submit(conflict);
    }
    for (const repeat of repeats) await this.examineRepeat(repeat, votes);
    await votes.summarize(currentEpoch, "if_due");
    stopTimer();
  }

  private async examineHeader(header: SignedHeader, isSigned: boolean): Promise<void> {
    const first = await this.headers.add(header, isSigned);
    if (first === undefined) return;
    const slashing = { signedHeader1: first, signedHeader2: header };
    if (this.note("double_proposal", await this.parts.pools.submitProposerSlashing(slashing))) {
      await this.parts.gossip.publish("proposer_slashing", slashing);
    }
  }

  /** Its own signature comes first, since a forgery must not make us verify a whole block's aggregate. */
  private async examineRepeat(vote: SingleVote, votes: VoteHistory): Promise<void> {
    const { chain, verifier } = this.parts;
    const ballot = singleBallot(vote.validator, vote);
    const first = this.isAtLarge(vote.validator) ? await votes.rivalOf(vote.validator, ballot) : undefined;
    if (first === undefined) return;
    const [isSigned] = await verifier.verify([attestationSignatureSet(chain.head.state, ballot.committees[0], ballot)]);
    if (isSigned) await this.submit({ kind: "double_vote", ballots: [first, ballot], validators: [vote.validator] });
  }

  private isAtLarge(validator: number): boolean {
    const { head, forkChoice } = this.parts.chain;
    return (
      validator < head.state.validators.length &&
      isSlashableValidator(head.state, validator) &&
      !forkChoice.isEquivocator(validator)
    );
  }

  private async submit({ kind, ballots, validators }: Conflict): Promise<void> {
    if (!validators.some((validator) => this.isAtLarge(validator))) return;
    const [attestation1, attestation2] = ballots.map(indexedAttestationOf);
    const slashing = { attestation1, attestation2 };
    if (this.note(kind, await this.parts.pools.submitAttesterSlashing(slashing))) {
      await this.parts.gossip.publish("attester_slashing", slashing);
    }
  }

  /** Says whether the pool took it. */
  private note(kind: (typeof OFFENCES)[number], verdict: Verdict<readonly number[]>): boolean {
    const { logger } = this.parts;
    if (verdict.kind !== "accept") {
      logger.debug({ offence: kind, ...verdict }, "The pool did not take a slashing");
      return false;
    }
    this.offences.inc({ kind });
    const validators = verdict.value.slice(0, VALIDATORS_IN_LOG).join();
    logger.warn({ offence: kind, count: verdict.value.length, validators }, "Found a slashable offence");
    return true;
  }
}
