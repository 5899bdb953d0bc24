import { type Hex, isAllZero, toHex } from "@cresset/crypto";
import type { BuiltPayload, ClientVersion } from "@cresset/execution";
import { blockValidity } from "@cresset/fork-choice";
import { describeError, RecentMap, ssz, type Value, widen } from "@cresset/spec";
import { InvalidTransition, rulesOf } from "@cresset/state-transition";
import { Histogram } from "prom-client";
import { Emitter } from "../emitter.ts";
import { dependentRootOf } from "../pools/dependent-root.ts";
import { signatureSetAt } from "../pools/signatures.ts";
import { gatherOperations } from "./block-body.ts";
import { type BuilderParts, Builders, type BuilderTerms } from "./builders/builders.ts";
import { boostedValue, type Offer } from "./builders/offers.ts";
import type { DutyTrafficMap } from "./duty-traffic.ts";
import { optimisticError, ProductionError, rethrowAsUnavailable } from "./errors.ts";
import { FeeRecipients } from "./fee-recipients.ts";
import { defaultGraffiti } from "./graffiti.ts";
import { orderPayload, type PayloadPlan, type ProposerWishes, planPayload } from "./payload-order.ts";
import { type Proposal, planProposal } from "./proposal.ts";
import { type PayloadChoice, type ProducedBlindedBlock, type ProducedBlock, sealBlock } from "./sealing.ts";
import { AttestationDataCache, payloadAttestationData } from "./vote-data.ts";

/** With its blobs a payload is some megabytes. A proposer asks for one block, or a few if it tries again. */
const MAX_KEPT_PAYLOADS = 4;
const ANY_BID: BuilderTerms = { minBid: 0n, builderBoostFactor: 100n, builders: [] };

export interface ProducerOptions extends BuilderParts {
  /** Ours, for the graffiti of proposers that give none. */
  readonly version?: ClientVersion;
  /** For proposers that have registered none. */
  readonly feeRecipient?: Uint8Array;
}

export interface BlockRequest {
  readonly slot: number;
  readonly randaoReveal: Uint8Array;
  /** 32 bytes. By default it names both clients. */
  readonly graffiti?: Uint8Array;
  readonly skipRandaoVerification?: boolean;
  readonly terms?: Partial<BuilderTerms>;
}

/** Makes what validators sign. It changes nothing in the chain, and what it cannot make is a `ProductionError`. */
export class Producer {
  readonly feeRecipients: FeeRecipients;
  readonly builders: Builders;
  readonly events: Emitter<{ payloadPlan: PayloadPlan }>;
  readonly traffic: Emitter<DutyTrafficMap>;
  private readonly unrevealed = new RecentMap<Hex, ProducedBlock>(MAX_KEPT_PAYLOADS);
  private readonly voteData: AttestationDataCache;
  private readonly durations: Histogram;

  constructor(private readonly options: ProducerOptions) {
    this.feeRecipients = new FeeRecipients(options.chain.clock, options.feeRecipient);
    this.builders = new Builders(options);
    this.events = new Emitter(options.log);
    this.traffic = new Emitter(options.log);
    this.voteData = new AttestationDataCache(options.chain, options.registry);
    this.durations = new Histogram({
      name: "cresset_block_production_seconds",
      help: "Time taken to make a block, the execution client's part included",
      buckets: [0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4],
      registers: [options.registry],
    });
  }

  /** `committeeIndex` matters only before Electra. */
  attestationData(slot: number, committeeIndex = 0): Promise<Value<"AttestationData">> {
    return this.voteData.get(slot, committeeIndex).catch(rethrowAsUnavailable);
  }

  /** Nothing if we have seen no block of `slot`, in which case the committee does not vote. */
  payloadAttestationData(slot: number): Promise<Value<"PayloadAttestationData"> | undefined> {
    return payloadAttestationData(this.options.chain, slot);
  }

  /** In the format of the slot's fork. `committeeIndex` matters only from Electra on. */
  aggregate(slot: number, dataRoot: Hex, committeeIndex?: number): Value<"Attestation"> | undefined {
    const aggregate = this.options.pools.attestations.bestAggregate(slot, dataRoot, committeeIndex);
    if (aggregate !== undefined) this.refuseIfOptimistic(toHex(aggregate.data.beaconBlockRoot));
    return aggregate;
  }

  contribution(slot: number, blockRoot: Hex, subcommittee: number): Value<"SyncCommitteeContribution"> | undefined {
    this.refuseIfOptimistic(blockRoot);
    return this.options.pools.sync.bestContribution(slot, blockRoot, subcommittee);
  }

  async block(request: BlockRequest): Promise<ProducedBlock | ProducedBlindedBlock> {
    const { clock } = this.options.chain.clock;
    const start = clock.now();
    const produced = await this.produce(request).catch(rethrowAsUnavailable);
    if ("block" in produced) this.unrevealed.set(produced.root, produced);
    this.durations.observe((clock.now() - start) / 1000);
    return produced;
  }

  /** A block that we made lately, for its payload, its blobs and its builder. */
  selfBuilt(blockRoot: Hex): ProducedBlock | undefined {
    return this.unrevealed.get(blockRoot);
  }

  /** The proposer's signed preferences come first, then what its client has told us, then the node's own address. */
  wishesFor({ parent, proposer, state }: Proposal): ProposerWishes {
    const { chain, pools } = this.options;
    const block = chain.forkChoice.get(parent.root);
    const preferences = block && pools.preferences.get(state.slot, dependentRootOf(block, state, state.epoch));
    return preferences?.message ?? { feeRecipient: this.feeRecipients.addressOf(proposer) ?? new Uint8Array(20) };
  }

  private async produce(request: BlockRequest): Promise<ProducedBlock | ProducedBlindedBlock> {
    const { chain, pools, log } = this.options;
    const proposal = await planProposal(chain, request.slot);
    if (!request.skipRandaoVerification) await this.checkRandao(proposal, request.randaoReveal);
    if (rulesOf(proposal.state).expectedDepositCount(proposal.state) > 0n) {
      const problem = "The block must hold deposits from the deposit contract's log, which this node does not follow";
      throw new ProductionError("unavailable", problem);
    }
    const plan = await planPayload(chain, proposal, () => this.wishesFor(proposal));
    if (plan !== undefined && isAllZero(plan.attributes.suggestedFeeRecipient)) {
      const advice = "The proposer has no fee recipient, so this block's fees are lost: set --suggested-fee-recipient";
      log.warn({ proposer: proposal.proposer }, advice);
    }
    // The engine and the builders work while we pack.
    const offered = plan && this.builders.bestOffer(plan, { ...ANY_BID, ...request.terms });
    const [order] = await Promise.allSettled([plan && orderPayload(chain, plan)]);
    const operations = gatherOperations(pools, proposal);
    const [local] = await Promise.allSettled([
      order.status === "fulfilled" ? order.value?.() : Promise.reject(order.reason),
    ]);
    const choices = this.rank(local, await offered);

    const graffiti = request.graffiti ?? defaultGraffiti(this.options.version, chain.engine?.versions?.at(0));
    const fields = { randaoReveal: request.randaoReveal, graffiti };
    const { attestations, others } = operations;
    const packings = [
      operations,
      { attestations, others },
      { ...operations, others: undefined },
      { attestations },
      { attestations: [] },
    ];
    let cause = "";
    for (const [packing, choice] of packings.flatMap((each) => choices.map((choice) => [each, choice] as const))) {
      try {
        const produced = await sealBlock(proposal, fields, packing, choice, this.options.verifier);
        if (packing !== operations) log.warn({ slot: request.slot, cause }, "Pooled messages were left out of a block");
        return produced;
      } catch (error) {
        if (!(error instanceof InvalidTransition)) throw error;
        cause = error.message;
      }
    }
    throw new ProductionError("unavailable", `No valid block can be made for slot ${request.slot}: ${cause}`);
  }

  /** The better first. Either stands in if the other has failed. */
  private rank(local: PromiseSettledResult<BuiltPayload | undefined>, offer: Offer | undefined): PayloadChoice[] {
    if (local.status === "rejected") {
      if (offer === undefined) throw local.reason;
      this.options.log.warn(
        { cause: describeError(local.reason) },
        "The execution client built no payload; a builder's is used",
      );
      return [offer];
    }
    if (offer === undefined) return [local.value];
    return boostedValue(offer) > (local.value?.value ?? 0n) ? [offer, local.value] : [local.value, offer];
  }

  private async checkRandao({ state, proposer }: Proposal, signature: Uint8Array): Promise<void> {
    const root = ssz.Uint64.hashTreeRoot(widen(state.epoch));
    const set = signatureSetAt(state, state.slot, { signers: proposer, domain: "RANDAO", root, signature });
    if ((await this.options.verifier.verify([set]))[0]) return;
    const problem = `The RANDAO reveal is not that of validator ${proposer}, who proposes in slot ${state.slot}`;
    throw new ProductionError("bad_request", problem);
  }

  private refuseIfOptimistic(root: Hex): void {
    const node = this.options.chain.forkChoice.get(root);
    if (node !== undefined && blockValidity(node) !== "valid") throw optimisticError(root);
  }
}
