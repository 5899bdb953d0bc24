// Takes each gossip topic through the work queue to the chain or to its pools.
import type { Chain, Pools, UnaggregatedAttestation, WorkKind } from "@cresset/chain";
import type { GossipValidators, PeerId } from "@cresset/p2p";
import { ignore, narrow, type Value, type Verdict } from "@cresset/spec";
import type { ColumnSidecar } from "@cresset/state-transition";
import type { Registry } from "prom-client";
import { HeldMessages, type Missing } from "./held-messages.ts";
import { LightClientGossip } from "./light-client-gossip.ts";

/** Gossip keeps a message for six heartbeats of 0.7 s, and cannot forward it after that. */
export const FORWARDING_MS = 4000;
/** A vote can need its block, and then that block's payload. */
const MAX_WAITS = 2;
/** An aggregate's bits may take 16 KB. */
const PLACES_PER_AGGREGATE = 4;
/** A place takes two cells, and a blob is 64 of them. */
const PLACES_PER_BLOB = 32;

type Judgement = Promise<Verdict<unknown>>;

interface Submission {
  readonly kind: WorkKind;
  readonly peer: PeerId;
  /** What it takes up if it has to be held. */
  readonly places: number;
  submit(): Judgement;
}

/** Its three lists are checked for length only once it can be judged. */
function placesOfColumn(sidecar: ColumnSidecar): number {
  const points = sidecar.kzgProofs.length + ("kzgCommitments" in sidecar ? sidecar.kzgCommitments.length : 0);
  return 1 + Math.ceil(sidecar.column.length / 2 + points / 16);
}

export interface GossipJudgeParts {
  readonly chain: Chain;
  readonly pools: Pools;
  /** Asks for what a message of `peer` waits for. */
  readonly fetch: (missing: Missing, peer: PeerId) => void;
  /** A message turned out invalid after gossip had been told to ignore it. */
  readonly onLateReject: (peer: PeerId, rule: string) => void;
  /** Whether one of our validators is about to aggregate this subnet's votes. */
  readonly isAggregating?: (subnet: number) => boolean;
  /** Told of each aggregate as it arrives, before it waits in any queue. */
  readonly onAggregate?: (peer: PeerId, slot: number) => void;
  readonly registry: Registry;
}

export class GossipJudge {
  readonly validators: Required<GossipValidators>;
  readonly lightClient: LightClientGossip;
  private readonly chain: Chain;
  private readonly onLateReject: GossipJudgeParts["onLateReject"];
  private readonly held: HeldMessages;

  constructor({ chain, pools, fetch, onLateReject, isAggregating, onAggregate, registry }: GossipJudgeParts) {
    this.chain = chain;
    this.onLateReject = onLateReject;
    this.lightClient = new LightClientGossip(chain);
    this.held = new HeldMessages(chain, fetch, registry);
    const via =
      <Message>(
        kind: WorkKind,
        submit: (message: Message, subnet?: number) => Judgement,
        placesOf = (_: Message): number => 1,
      ) =>
      (message: Message, peer: PeerId, subnet?: number): Judgement =>
        this.judge({ kind, peer, places: placesOf(message), submit: () => submit(message, subnet) });

    const viaDuty = via<UnaggregatedAttestation>("duty_vote", (vote, subnet) => pools.submitAttestation(vote, subnet));
    const viaBulk = via<UnaggregatedAttestation>("vote", (vote, subnet) => pools.submitAttestation(vote, subnet, true));
    const viaAggregate = via<Value<"SignedAggregateAndProof">>(
      "aggregate",
      (signed) => pools.submitAggregate(signed),
      () => PLACES_PER_AGGREGATE,
    );
    this.validators = {
      // The chain itself holds blocks and payloads that have to wait.
      beacon_block: (block, origin) =>
        chain.work.judge("block", () => chain.receiveBlock(block, "gossip", { origin }).checked),
      execution_payload: (envelope, origin) =>
        chain.work.judge("payload", () => chain.receivePayload(envelope, "gossip", { origin }).checked),
      blob_sidecar: via("sidecar", chain.sidecars.receiveGossip, () => PLACES_PER_BLOB),
      data_column_sidecar: via<ColumnSidecar>("sidecar", chain.sidecars.receiveGossip, placesOfColumn),
      payload_attestation_message: via("payload_vote", (vote) => pools.submitPayloadVote(vote)),
      beacon_aggregate_and_proof: (signed, peer) => {
        onAggregate?.(peer, narrow(signed.message.aggregate.data.slot));
        return viaAggregate(signed, peer);
      },
      sync_committee_contribution_and_proof: via("contribution", (contribution) =>
        pools.submitContribution(contribution),
      ),
      execution_payload_bid: via("bid", (bid) => pools.submitBid(bid)),
      proposer_preferences: via("bid", (preferences) => pools.submitProposerPreferences(preferences)),
      sync_committee: via("sync_message", (message, subnet) => pools.submitSyncMessage(message, subnet)),
      beacon_attestation: (vote, peer, subnet) =>
        (subnet !== undefined && isAggregating?.(subnet) ? viaDuty : viaBulk)(vote, peer, subnet),
      light_client_finality_update: via("operation", (update) => this.lightClient.judgeFinality(update)),
      light_client_optimistic_update: via("operation", (update) => this.lightClient.judgeOptimistic(update)),
      voluntary_exit: via("operation", (exit) => pools.submitVoluntaryExit(exit)),
      proposer_slashing: via("operation", (slashing) => pools.submitProposerSlashing(slashing)),
      attester_slashing: via("operation", (slashing) => pools.submitAttesterSlashing(slashing)),
      bls_to_execution_change: via("operation", (change) => pools.submitCredentialChange(change)),
    };
  }

  close(): void {
    this.held.close();
  }

  private async judge(submission: Submission): Judgement {
    const { kind, peer, submit } = submission;
    const { clock } = this.chain.clock;
    const deadline = clock.now() + FORWARDING_MS;
    const first = await this.chain.work.judge(kind, submit);
    if (first.kind !== "wait") return first;
    // Past the deadline gossip has its answer, and the message goes on waiting only so that it counts here.
    return new Promise((resolve, reject) => {
      let isLate = false;
      const cancel = clock.at(deadline, () => {
        isLate = true;
        resolve(ignore("held_too_long_to_forward"));
      });
      const settle = (verdict: Verdict<unknown>): void => {
        if (!isLate) resolve(verdict);
        else if (verdict.kind === "reject") this.onLateReject(peer, verdict.rule);
      };
      this.judgeAfterWait(first, submission).then(settle).catch(reject).finally(cancel);
    });
  }

  private async judgeAfterWait(first: Verdict<unknown>, { kind, peer, places, submit }: Submission): Judgement {
    let verdict = first;
    for (let waits = 0; waits < MAX_WAITS && verdict.kind === "wait"; waits++) {
      const { until } = verdict;
      if (until.kind !== "block" && until.kind !== "payload") break;
      const outcome = await this.held.hold(until, peer, places);
      if (outcome !== "released") return ignore(`held_${outcome}`);
      verdict = await this.chain.work.judge(kind, submit);
    }
    return verdict;
  }
}
