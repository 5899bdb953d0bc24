import { fromHex, type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import type { BlobsBundle, BuiltPayload } from "@cresset/execution";
import { blockValidity } from "@cresset/fork-choice";
import { BUILDER_INDEX_SELF_BUILD, blockRootOf, type ForkName, ssz, type Value, widen, ZERO_ROOT } from "@cresset/spec";
import { InvalidTransition, processBlock, rulesOf, SignatureBatch } from "@cresset/state-transition";
import type { Logger } from "pino";
import { Histogram, type Registry } from "prom-client";
import type { Chain } from "../chain.ts";
import type { Pools } from "../pools/index.ts";
import { signatureSetAt } from "../pools/signatures.ts";
import { RecentMap } from "../recent-map.ts";
import {
  asGloasPayload,
  assembleBody,
  gatherOperations,
  type Operations,
  type ProposerFields,
  proposerReward,
} from "./block-body.ts";
import { optimisticError, ProductionError, rethrowAsUnavailable } from "./errors.ts";
import { FeeRecipients } from "./fee-recipients.ts";
import { orderPayload } from "./payload-order.ts";
import { type Proposal, planProposal } from "./proposal.ts";
import { AttestationDataCache, payloadAttestationData } from "./vote-data.ts";

const WEI_PER_GWEI = 1_000_000_000n;
/** With its blobs a payload is some megabytes. A proposer asks for one block, or a few if it tries again. */
const MAX_KEPT_PAYLOADS = 4;
/**
 * Attestations are left out: their committees were compared, and adding up their keys would take a second.
 * So are slashings, exits and credential changes, whose pools know what was signed.
 */
const RECHECKED_SIGNATURES = ["sync_aggregate_signature", "payload_attestation_signature"];

export interface ProducerOptions {
  readonly chain: Chain;
  readonly pools: Pools;
  /** The chain's own. */
  readonly verifier: SignatureVerifier;
  /** For proposers that have registered none. */
  readonly feeRecipient?: Uint8Array;
  readonly log: Logger;
  readonly registry: Registry;
}

export interface BlockRequest {
  readonly slot: number;
  readonly randaoReveal: Uint8Array;
  /** 32 bytes; all zero by default. */
  readonly graffiti?: Uint8Array;
  readonly skipRandaoVerification?: boolean;
}

export interface ProducedBlock {
  readonly fork: ForkName;
  readonly block: Value<"BeaconBlock">;
  readonly root: Hex;
  /** Both in Wei. */
  readonly consensusValue: bigint;
  readonly payloadValue: bigint;
  /** Empty before Deneb. */
  readonly blobsBundle: BlobsBundle;
  /** From Gloas on: what the proposer signs and reveals once the block is out. */
  readonly envelope?: Value<"ExecutionPayloadEnvelope">;
}

/** Makes what validators sign. It changes nothing in the chain, and what it cannot make is a `ProductionError`. */
export class Producer {
  readonly feeRecipients: FeeRecipients;
  private readonly unrevealed = new RecentMap<Hex, ProducedBlock>(MAX_KEPT_PAYLOADS);
  private readonly voteData: AttestationDataCache;
  private readonly durations: Histogram;

  constructor(private readonly options: ProducerOptions) {
    this.feeRecipients = new FeeRecipients(options.chain.clock, options.feeRecipient);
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

  async block(request: BlockRequest): Promise<ProducedBlock> {
    const { clock } = this.options.chain.clock;
    const start = clock.now();
    const produced = await this.produce(request).catch(rethrowAsUnavailable);
    const hasMoreToPublish = produced.envelope !== undefined || produced.blobsBundle.blobs.length > 0;
    if (hasMoreToPublish) this.unrevealed.set(produced.root, produced);
    this.durations.observe((clock.now() - start) / 1000);
    return produced;
  }

  /** A block that we made lately, for its blobs and its Gloas envelope. */
  selfBuilt(blockRoot: Hex): ProducedBlock | undefined {
    return this.unrevealed.get(blockRoot);
  }

  private async produce(request: BlockRequest): Promise<ProducedBlock> {
    const { chain, pools, log } = this.options;
    const proposal = await planProposal(chain, request.slot);
    if (!request.skipRandaoVerification) await this.checkRandao(proposal, request.randaoReveal);
    if (rulesOf(proposal.state).expectedDepositCount(proposal.state) > 0n) {
      const problem = "The block must hold deposits from the deposit contract's log, which this node does not follow";
      throw new ProductionError("unavailable", problem);
    }
    // The engine builds while we pack.
    const collectPayload = await orderPayload(chain, proposal, () => this.feeRecipientOf(proposal.proposer));
    const operations = gatherOperations(pools, proposal);
    const built = await collectPayload?.();

    const fields = { randaoReveal: request.randaoReveal, graffiti: request.graffiti ?? ZERO_ROOT };
    let cause = "";
    const { attestations, others } = operations;
    for (const attempt of [
      operations,
      { attestations, others },
      { ...operations, others: undefined },
      { attestations },
      { attestations: [] },
    ]) {
      try {
        const produced = await this.complete(proposal, fields, attempt, built);
        if (attempt !== operations) log.warn({ slot: request.slot, cause }, "Pooled messages were left out of a block");
        return produced;
      } catch (error) {
        if (!(error instanceof InvalidTransition)) throw error;
        cause = error.message;
      }
    }
    throw new ProductionError("unavailable", `No valid block can be made for slot ${request.slot}: ${cause}`);
  }

  private async complete(
    proposal: Proposal,
    fields: ProposerFields,
    operations: Operations,
    built: BuiltPayload | undefined,
  ): Promise<ProducedBlock> {
    const state = proposal.state.clone();
    const block: Value<"BeaconBlock"> = state.spec.typeOf(state.forkName, "BeaconBlock").defaultValue();
    block.slot = widen(state.slot);
    block.proposerIndex = widen(proposal.proposer);
    block.parentRoot = fromHex(proposal.parent.root);
    block.body = assembleBody(proposal, fields, operations, built);
    const signatures = new SignatureBatch();
    processBlock(state, block, signatures);
    const rechecked = new SignatureBatch();
    for (const [position, rule] of signatures.rules.entries()) {
      if (RECHECKED_SIGNATURES.includes(rule)) rechecked.add(rule, signatures.sets[position]);
    }
    const brokenRule = await rechecked.firstBrokenRule(this.options.verifier);
    if (brokenRule !== undefined) throw new InvalidTransition(brokenRule);
    block.stateRoot = state.root();

    const root = blockRootOf(state.spec, block);
    const gloasPayload = asGloasPayload(built);
    return {
      fork: state.forkName,
      block,
      root: toHex(root),
      consensusValue: proposerReward(proposal.state, operations) * WEI_PER_GWEI,
      payloadValue: built?.value ?? 0n,
      blobsBundle: built?.blobsBundle ?? { commitments: [], proofs: [], blobs: [] },
      envelope: gloasPayload && {
        ...gloasPayload,
        builderIndex: BUILDER_INDEX_SELF_BUILD,
        beaconBlockRoot: root,
        parentBeaconBlockRoot: block.parentRoot,
      },
    };
  }

  private async checkRandao({ state, proposer }: Proposal, signature: Uint8Array): Promise<void> {
    const root = ssz.Uint64.hashTreeRoot(widen(state.epoch));
    const set = signatureSetAt(state, state.slot, { signers: proposer, domain: "RANDAO", root, signature });
    if ((await this.options.verifier.verify([set]))[0]) return;
    const problem = `The RANDAO reveal is not that of validator ${proposer}, who proposes in slot ${state.slot}`;
    throw new ProductionError("bad_request", problem);
  }

  private feeRecipientOf(proposer: number): Uint8Array {
    const address = this.feeRecipients.addressOf(proposer);
    if (address !== undefined) return address;
    const advice = "The proposer has no fee recipient, so this block's fees are lost: set --suggested-fee-recipient";
    this.options.log.warn({ proposer }, advice);
    return new Uint8Array(20);
  }

  private refuseIfOptimistic(root: Hex): void {
    const node = this.options.chain.forkChoice.get(root);
    if (node !== undefined && blockValidity(node) !== "valid") throw optimisticError(root);
  }
}
