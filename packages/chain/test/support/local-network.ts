// One node of a local network, and validators that do their duties through its pools and its producer.

import { Chain, Pools, Producer } from "@cresset/chain";
import { fromHex, inlineVerifier, interopSecretKey, toHex } from "@cresset/crypto";
import { EmbeddedEngine, executionGenesis } from "@cresset/execution";
import {
  BitArray,
  computeSigningRoot,
  domainAt,
  isAggregator,
  isForkFrom,
  isSyncCommitteeAggregator,
  localSpec,
  ManualClock,
  ssz,
  syncSubcommitteeSize,
} from "@cresset/spec";
import {
  localGenesis,
  payloadCommittee,
  proposerAt,
  SharedCaches,
  shufflingAt,
  syncCommitteeIndices,
} from "@cresset/state-transition";
import { ChainStore, memoryMedium } from "@cresset/storage";
import pino from "pino";
import { Registry } from "prom-client";
import { expect, onTestFinished } from "vitest";

const GENESIS_TIME = 1_800_000_000;
/** Two committees a slot in the minimal preset. */
const KEYS = Array.from({ length: 64 }, (_, index) => interopSecretKey(index));

export const FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

export function accepted(verdict) {
  expect(verdict).toMatchObject({ kind: "accept" });
  return verdict.value;
}

export class LocalNetwork {
  warnings = [];
  medium = memoryMedium();
  clock = new ManualClock(GENESIS_TIME * 1000);

  /** `prepare` may change the genesis state. */
  static async start(fork, { prepare, blobPool, ...settings } = {}) {
    const network = new LocalNetwork();
    network.blobPool = blobPool;
    network.spec = localSpec({ preset: "minimal", fork, ...settings });
    const executionHeader = executionGenesis(network.spec, GENESIS_TIME).header;
    const pubkeys = KEYS.map((key) => key.publicKey);
    const state = localGenesis(network.spec, { genesisTime: GENESIS_TIME, pubkeys, executionHeader });
    prepare?.(state);
    await network.open(state.genesisValidatorsRoot, (options) => Chain.start(options, { state }));
    onTestFinished(() => network.chain.close());
    return network;
  }

  async open(genesisValidatorsRoot, makeChain) {
    const { spec, clock } = this;
    const [caches, registry] = [new SharedCaches(), new Registry()];
    const verifier = inlineVerifier(caches.keyTable);
    const log = pino({ level: "warn" }, { write: (line) => this.warnings.push(JSON.parse(line)) });
    const identity = { name: "dev", genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    const store = await ChainStore.openOn(this.medium, identity);
    this.engine = new EmbeddedEngine(spec, { genesisTime: GENESIS_TIME, genesisValidatorsRoot }, this.blobPool);
    const chain = await makeChain({ spec, clock, store, caches, verifier, engine: this.engine, log, registry });
    const pools = new Pools({ chain, verifier, registry });
    const producer = new Producer({ chain, pools, verifier, feeRecipient: FEE_RECIPIENT, log, registry });
    Object.assign(this, { store, log, verifier, chain, pools, producer, registry });
    await chain.idle();
  }

  async restart() {
    await this.chain.close();
    await this.open(this.chain.genesisValidatorsRoot, (options) => Chain.resume(options));
  }

  async moveTo(slot, offset = 0) {
    this.clock.set(this.chain.clock.startOf(slot) + offset);
    await this.chain.idle();
  }

  sign(validator, domainName, slot, root) {
    const domain = domainAt(this.spec, this.chain.genesisValidatorsRoot, domainName, this.spec.epochAt(slot));
    return KEYS[validator].sign(computeSigningRoot(root, domain));
  }

  rootOf(slot, typeName, value) {
    return this.spec.typeOf(this.spec.forkAtSlot(slot), typeName).hashTreeRoot(value);
  }

  stateAt(slot) {
    return this.chain.stateAt(this.chain.head.root, slot);
  }

  async blockRequest(slot) {
    const proposer = proposerAt(await this.stateAt(slot));
    const epochRoot = ssz.Uint64.hashTreeRoot(BigInt(this.spec.epochAt(slot)));
    return { slot, randaoReveal: this.sign(proposer, "RANDAO", slot, epochRoot) };
  }

  async propose(slot, { reveal = true } = {}) {
    const produced = await this.producer.block(await this.blockRequest(slot));
    const signature = this.sign(Number(produced.block.proposerIndex), "BEACON_PROPOSER", slot, fromHex(produced.root));
    accepted(await this.chain.importBlock({ message: produced.block, signature }, "api"));
    if (reveal && produced.envelope !== undefined) await this.reveal(produced.root);
    return produced;
  }

  async reveal(root) {
    const { block, envelope: message } = this.producer.selfBuilt(root);
    const slot = Number(block.slot);
    const envelopeRoot = this.rootOf(slot, "ExecutionPayloadEnvelope", message);
    const signature = this.sign(Number(block.proposerIndex), "BEACON_BUILDER", slot, envelopeRoot);
    accepted(await this.chain.importPayload({ message, signature }, "api"));
  }

  async committees(slot) {
    const shuffling = shufflingAt(await this.stateAt(Math.max(slot, this.chain.head.slot)), this.spec.epochAt(slot));
    return Array.from({ length: shuffling.committeesPerSlot }, (_, index) => [...shuffling.committee(slot, index)]);
  }

  /** A signed vote in the slot's format. `change` is laid over the data before it is signed. */
  async attestation(slot, index, seat, change = {}) {
    const committee = (await this.committees(slot))[index];
    const data = { ...(await this.producer.attestationData(slot, index)), ...change };
    const signature = this.sign(committee[seat], "BEACON_ATTESTER", slot, this.rootOf(slot, "AttestationData", data));
    return isForkFrom(this.spec.forkAtSlot(slot), "electra")
      ? { committeeIndex: BigInt(index), attesterIndex: BigInt(committee[seat]), data, signature }
      : { aggregationBits: BitArray.fromSingleBit(committee.length, seat), data, signature };
  }

  signedAggregate(slot, aggregator, aggregate) {
    const selectionProof = this.sign(aggregator, "SELECTION_PROOF", slot, ssz.Uint64.hashTreeRoot(BigInt(slot)));
    const message = { aggregatorIndex: BigInt(aggregator), aggregate, selectionProof };
    const root = this.rootOf(slot, "AggregateAndProof", message);
    return { message, signature: this.sign(aggregator, "AGGREGATE_AND_PROOF", slot, root) };
  }

  async attest(slot) {
    for (const [index, committee] of (await this.committees(slot)).entries()) {
      let dataRoot = "";
      for (const seat of committee.keys()) {
        ({ dataRoot } = accepted(await this.pools.submitAttestation(await this.attestation(slot, index, seat))));
      }
      const signed = this.signedAggregate(slot, committee[0], this.producer.aggregate(slot, dataRoot, index));
      expect(isAggregator(committee.length, signed.message.selectionProof)).toBe(true);
      accepted(await this.pools.submitAggregate(signed));
    }
  }

  /** Those who sign in `slot`, by seat. */
  async syncMembers(slot) {
    const state = await this.stateAt(slot);
    const isLastOfPeriod = this.spec.syncPeriodAt(this.spec.epochAt(slot + 1)) > this.spec.syncPeriodAt(state.epoch);
    return [...syncCommitteeIndices(state, isLastOfPeriod ? state.nextSyncCommittee : state.currentSyncCommittee)];
  }

  syncMessage(slot, validator) {
    const beaconBlockRoot = fromHex(this.chain.head.root);
    const signature = this.sign(validator, "SYNC_COMMITTEE", slot, beaconBlockRoot);
    return { slot: BigInt(slot), beaconBlockRoot, validatorIndex: BigInt(validator), signature };
  }

  signedContribution(slot, aggregator, contribution) {
    const selectionRoot = this.rootOf(slot, "SyncAggregatorSelectionData", contribution);
    const selectionProof = this.sign(aggregator, "SYNC_COMMITTEE_SELECTION_PROOF", slot, selectionRoot);
    const message = { aggregatorIndex: BigInt(aggregator), contribution, selectionProof };
    const root = this.rootOf(slot, "ContributionAndProof", message);
    return { message, signature: this.sign(aggregator, "CONTRIBUTION_AND_PROOF", slot, root) };
  }

  /** Only two members sign, of different subcommittees, since signatures are most of a test's time. */
  async syncSign(slot) {
    const members = await this.syncMembers(slot);
    for (const validator of new Set([members[0], members[syncSubcommitteeSize(this.spec) + 1]])) {
      accepted(await this.pools.submitSyncMessage(this.syncMessage(slot, validator)));
    }
    const signed = this.signedContribution(slot, members[0], this.producer.contribution(slot, this.chain.head.root, 0));
    expect(isSyncCommitteeAggregator(this.spec, signed.message.selectionProof)).toBe(true);
    accepted(await this.pools.submitContribution(signed));
  }

  async payloadVotes(slot) {
    const data = await this.producer.payloadAttestationData(slot);
    if (data === undefined) return [];
    const root = this.rootOf(slot, "PayloadAttestationData", data);
    return [...new Set(payloadCommittee(await this.stateAt(slot), slot))].map((validator) => ({
      validatorIndex: BigInt(validator),
      data,
      signature: this.sign(validator, "PTC_ATTESTER", slot, root),
    }));
  }

  async vote(slot) {
    const fork = this.spec.forkAtSlot(slot);
    await this.attest(slot);
    if (isForkFrom(fork, "altair")) await this.syncSign(slot);
    if (!isForkFrom(fork, "gloas")) return;
    for (const vote of await this.payloadVotes(slot)) accepted(await this.pools.submitPayloadVote(vote));
  }

  /** Every duty of each slot from `first` to `last`. Gives what was produced, by slot. */
  async run(first, last) {
    const produced = [];
    for (let slot = first; slot <= last; slot++) {
      await this.moveTo(slot);
      produced[slot] = await this.propose(slot);
      expect(this.chain.head.root).toBe(produced[slot].root);
      await this.vote(slot);
    }
    return produced;
  }
}

export const countOf = (bits) => bits.getTrueBitIndexes().length;
export const parentOf = ({ block }) => toHex(block.parentRoot);
