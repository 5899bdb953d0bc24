import { type SignatureVerifier, toHex } from "@cresset/crypto";
import { narrow, type Value, type Verdict } from "@cresset/spec";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import type { Chain } from "../chain.ts";
import { Emitter } from "../emitter.ts";
import { ignoreForLackOfState } from "../verification/rule-list.ts";
import type { Verified } from "../verification/verified.ts";
import { AttestationPool } from "./attestation-pool.ts";
import {
  type AggregateVote,
  AttestationVerifier,
  type SingleVote,
  type UnaggregatedAttestation,
} from "./attestation-verifier.ts";
import { BidPool } from "./bid-pool.ts";
import { BidVerifier } from "./bid-verifier.ts";
import { Liveness } from "./liveness.ts";
import { OperationPool } from "./operation-pool.ts";
import {
  ATTESTER_SLASHING_RULES,
  CREDENTIAL_CHANGE_RULES,
  EXIT_RULES,
  PROPOSER_SLASHING_RULES,
} from "./operation-rules.ts";
import { PayloadVotePool } from "./payload-vote-pool.ts";
import { PayloadVoteVerifier, type SeatedPayloadVote } from "./payload-vote-verifier.ts";
import type { PoolEventMap, VoteEventMap } from "./pool-events.ts";
import { PreferencePool } from "./preference-pool.ts";
import { PreferenceVerifier } from "./preference-verifier.ts";
import { SyncPool } from "./sync-pool.ts";
import { SyncVerifier, type SyncVote } from "./sync-verifier.ts";
import { oldestCurrentSlot } from "./timing.ts";
import { VotedBlocks } from "./voted-blocks.ts";

export interface PoolsOptions {
  readonly chain: Chain;
  /** The chain's own. */
  readonly verifier: SignatureVerifier;
  /** For the votes that no validator of ours needs. By default, `verifier`. */
  readonly bulkVerifier?: SignatureVerifier;
  readonly registry: Registry;
  readonly log?: Logger;
}

/**
 * The way in for votes, operations and bids: each is verified by its gossip rules, and if accepted goes to its pool
 * and to fork choice. A message that is told to wait is not kept. A `subnet` is given for what came by gossip.
 */
export class Pools {
  readonly events: Emitter<PoolEventMap>;
  readonly votes: Emitter<VoteEventMap>;
  readonly liveness: Liveness;
  readonly attestations: AttestationPool;
  readonly sync: SyncPool;
  readonly payloadVotes: PayloadVotePool;
  readonly voluntaryExits: OperationPool<Value<"SignedVoluntaryExit">>;
  readonly proposerSlashings: OperationPool<Value<"ProposerSlashing">>;
  readonly attesterSlashings: OperationPool<Value<"AttesterSlashing">>;
  readonly credentialChanges: OperationPool<Value<"SignedBLSToExecutionChange">>;
  readonly bids = new BidPool();
  readonly preferences = new PreferencePool();
  private readonly chain: Chain;
  private readonly bidVerifier: BidVerifier;
  private readonly preferenceVerifier: PreferenceVerifier;
  private readonly attestationVerifier: AttestationVerifier;
  private readonly syncVerifier: SyncVerifier;
  private readonly payloadVoteVerifier: PayloadVoteVerifier;
  private readonly verdicts: Counter<"message" | "verdict" | "rule">;
  private prunedSlot: number | undefined;

  constructor({ chain, verifier, bulkVerifier = verifier, registry, log }: PoolsOptions) {
    this.events = new Emitter(log);
    this.votes = new Emitter(log);
    this.liveness = new Liveness(chain);
    this.chain = chain;
    this.attestations = new AttestationPool(chain.spec);
    this.sync = new SyncPool(chain.spec);
    this.payloadVotes = new PayloadVotePool(chain.spec);
    const blocks = new VotedBlocks(chain);
    this.attestationVerifier = new AttestationVerifier(
      chain,
      verifier,
      bulkVerifier,
      blocks,
      (validator, attestation) => this.votes.emit("repeat", { validator, attestation }),
    );
    this.syncVerifier = new SyncVerifier(chain, verifier);
    this.payloadVoteVerifier = new PayloadVoteVerifier(chain, verifier, blocks);
    this.voluntaryExits = new OperationPool(chain, verifier, EXIT_RULES);
    this.proposerSlashings = new OperationPool(chain, verifier, PROPOSER_SLASHING_RULES);
    this.attesterSlashings = new OperationPool(chain, verifier, ATTESTER_SLASHING_RULES);
    this.credentialChanges = new OperationPool(chain, verifier, CREDENTIAL_CHANGE_RULES);
    this.bidVerifier = new BidVerifier(chain, verifier, this.bids, this.preferences);
    this.preferenceVerifier = new PreferenceVerifier(chain, verifier, this.preferences);
    this.verdicts = new Counter({
      name: "cresset_vote_verdicts_total",
      help: "Validators' messages by verdict, and by the rule that refused them",
      labelNames: ["message", "verdict", "rule"],
      registers: [registry],
    });
  }

  submitAttestation(
    attestation: UnaggregatedAttestation,
    subnet?: number,
    isBulk = false,
  ): Promise<Verdict<SingleVote>> {
    return this.submit(
      "attestation",
      attestation,
      this.attestationVerifier.single(attestation, subnet, isBulk),
      (vote) => {
        this.attestations.signaturesOf(vote)?.addSingle(vote.seat, vote.signature);
        const voters = [vote.committee[vote.seat]];
        this.chain.votes.addAttestation(vote.data, voters);
        this.liveness.note(narrow(vote.data.slot), voters);
        this.votes.emit("single", vote);
      },
    );
  }

  submitAggregate(signed: Value<"SignedAggregateAndProof">): Promise<Verdict<AggregateVote>> {
    return this.submit("aggregate", signed, this.attestationVerifier.aggregate(signed), (vote) => {
      this.attestations.signaturesOf(vote)?.addAggregate(vote.bits, vote.signature);
      this.chain.votes.addAttestation(vote.data, vote.newVoters);
      this.liveness.note(narrow(vote.data.slot), vote.newVoters);
      this.liveness.note(narrow(vote.data.slot), [narrow(signed.message.aggregatorIndex)]);
      this.votes.emit("aggregate", vote);
    });
  }

  submitSyncMessage(message: Value<"SyncCommitteeMessage">, subnet?: number): Promise<Verdict<SyncVote>> {
    return this.submit("sync_message", message, this.syncVerifier.message(message, subnet), ({ places }) => {
      for (const { subcommittee, seats } of places) {
        const signatures = this.sync.signaturesOf(narrow(message.slot), toHex(message.beaconBlockRoot), subcommittee);
        for (const seat of seats) signatures.addSingle(seat, message.signature);
      }
    });
  }

  submitContribution(
    signed: Value<"SignedContributionAndProof">,
  ): Promise<Verdict<Value<"SyncCommitteeContribution">>> {
    return this.submit("contribution", signed, this.syncVerifier.contribution(signed), (contribution) => {
      const { slot, beaconBlockRoot, subcommitteeIndex, aggregationBits, signature } = contribution;
      const signatures = this.sync.signaturesOf(narrow(slot), toHex(beaconBlockRoot), narrow(subcommitteeIndex));
      signatures.addAggregate(aggregationBits, signature);
    });
  }

  submitPayloadVote(message: Value<"PayloadAttestationMessage">): Promise<Verdict<SeatedPayloadVote>> {
    return this.submit("payload_vote", message, this.payloadVoteVerifier.message(message), ({ seats }) => {
      const signatures = this.payloadVotes.signaturesOf(message.data);
      for (const seat of seats) signatures.addSingle(seat, message.signature);
      this.chain.votes.addPayloadVote(message.data, seats);
    });
  }

  /** Like the three that follow, it accepts with the validators that the operation acts on. */
  submitVoluntaryExit(exit: Value<"SignedVoluntaryExit">): Promise<Verdict<readonly number[]>> {
    return this.submit("voluntary_exit", exit, this.voluntaryExits.admit(exit));
  }

  submitProposerSlashing(slashing: Value<"ProposerSlashing">): Promise<Verdict<readonly number[]>> {
    return this.submit("proposer_slashing", slashing, this.proposerSlashings.admit(slashing));
  }

  submitAttesterSlashing(slashing: Value<"AttesterSlashing">): Promise<Verdict<readonly number[]>> {
    return this.submit("attester_slashing", slashing, this.attesterSlashings.admit(slashing), (equivocators) =>
      this.chain.votes.addEquivocators(equivocators),
    );
  }

  submitCredentialChange(change: Value<"SignedBLSToExecutionChange">): Promise<Verdict<readonly number[]>> {
    return this.submit("credential_change", change, this.credentialChanges.admit(change));
  }

  submitBid(bid: Value<"SignedExecutionPayloadBid">): Promise<Verdict<Value<"SignedExecutionPayloadBid">>> {
    return this.submit("bid", bid, this.bidVerifier.admit(bid));
  }

  submitProposerPreferences(
    preferences: Value<"SignedProposerPreferences">,
  ): Promise<Verdict<Value<"SignedProposerPreferences">>> {
    return this.submit("proposer_preferences", preferences, this.preferenceVerifier.admit(preferences));
  }

  private async submit<Kind extends keyof PoolEventMap, Message>(
    kind: Kind,
    message: PoolEventMap[Kind],
    verification: Promise<Verdict<Verified<Message>>>,
    apply?: (value: Verified<Message>) => void,
  ): Promise<Verdict<Message>> {
    const verdict = await verification.catch(ignoreForLackOfState);
    this.verdicts.inc({ message: kind, verdict: verdict.kind, rule: "rule" in verdict ? verdict.rule : "" });
    if (verdict.kind === "accept") {
      this.prune();
      apply?.(verdict.value);
      this.events.emit(kind, message);
    }
    return verdict;
  }

  /** Only an accepted message makes anything grow, so this needs no timer. */
  private prune(): void {
    const slot = oldestCurrentSlot(this.chain.clock);
    if (slot === this.prunedSlot) return;
    this.prunedSlot = slot;
    this.attestations.prune(slot);
    this.attestationVerifier.prune(slot);
    // A slot's sync messages and payload votes go into the block of the next.
    for (const part of [this.sync, this.payloadVotes, this.syncVerifier, this.payloadVoteVerifier]) {
      part.dropBefore(slot - 1);
    }
    this.bids.dropBefore(slot);
    this.preferences.dropBefore(slot);
  }
}
