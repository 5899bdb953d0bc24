// Full Fulu blocks on the benchmark's chain, with whatever share of votes and whichever blobs a load calls for.
import { createHash } from "node:crypto";
import { sha256 } from "@cresset/crypto";
import { BitArray, blockRootOf, computeSigningRoot, type DomainName, ssz, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  blockRootAtEpoch,
  domainOf,
  expectedWithdrawals,
  latestBlockRoot,
  processBlock,
  processSlots,
  proposerAt,
  randaoMix,
  type Shuffling,
  SignatureBatch,
  shufflingAt,
  syncCommitteeIndices,
} from "@cresset/state-transition";
import { signAs } from "./signing.ts";

/** What a slot's committees vote for. */
export interface Ballot {
  readonly data: Value<"AttestationData">;
  readonly signingRoot: Uint8Array;
  readonly shuffling: Shuffling;
}

export interface Built {
  readonly block: Value<"SignedBeaconBlock", "fulu">;
  readonly state: BeaconState<"fulu">;
}

export interface Contents {
  readonly commitments: readonly Uint8Array[];
  readonly transactions: number;
  /** Each gives one aggregate over all committees, of the validators whose `lotOf` is from `from` up to `to`. */
  readonly votes: readonly { readonly ballot: Ballot; readonly from: number; readonly to: number }[];
}

/** Fixed for a validator in an epoch, and evenly spread from 0 to 1. */
export function lotOf(validator: number, epoch: number): number {
  return (Math.imul(validator + 7919 * epoch, 0x9e3779b1) >>> 0) / 2 ** 32;
}

export function seededBytes(label: string, length: number): Uint8Array {
  return new Uint8Array(createHash("shake256", { outputLength: length }).update(label).digest());
}

export function signingRootIn(state: BeaconState, domain: DomainName, root: Uint8Array): Uint8Array {
  return computeSigningRoot(root, domainOf(state, domain));
}

/** For the latest block of `state`, in the state's slot. */
export function ballotOf(state: BeaconState): Ballot {
  const { spec, epoch } = state;
  const beaconBlockRoot = latestBlockRoot(state);
  const root = state.slot === spec.startSlot(epoch) ? beaconBlockRoot : blockRootAtEpoch(state, epoch);
  const target = { epoch: BigInt(epoch), root };
  const data = { slot: state.exactSlot, index: 0n, beaconBlockRoot, source: state.currentJustifiedCheckpoint, target };
  const signingRoot = signingRootIn(state, "BEACON_ATTESTER", spec.types.phase0.AttestationData.hashTreeRoot(data));
  return { data, signingRoot, shuffling: shufflingAt(state, epoch) };
}

/** For a later slot of the same epoch that has no block. */
export function sameVoteIn(state: BeaconState, ballot: Ballot, slot: number): Ballot {
  const data = { ...ballot.data, slot: BigInt(slot) };
  const root = state.spec.types.phase0.AttestationData.hashTreeRoot(data);
  return { ...ballot, data, signingRoot: signingRootIn(state, "BEACON_ATTESTER", root) };
}

function aggregateOf(
  { spec }: BeaconState,
  { ballot, from, to }: Contents["votes"][number],
): Value<"Attestation", "fulu">[] {
  const { data, shuffling, signingRoot } = ballot;
  const hasVoted = (index: number): boolean =>
    lotOf(index, shuffling.epoch) >= from && lotOf(index, shuffling.epoch) < to;
  const committees = Array.from({ length: spec.preset.MAX_COMMITTEES_PER_SLOT }, (_, index) =>
    index < shuffling.committeesPerSlot ? [...shuffling.committee(Number(data.slot), index)] : [],
  );
  const members = committees.filter((committee) => committee.some(hasVoted)).flat();
  if (members.length === 0) return [];
  const committeeBits = BitArray.fromBoolArray(committees.map((committee) => committee.some(hasVoted)));
  const aggregationBits = BitArray.fromBoolArray(members.map(hasVoted));
  return [{ data, committeeBits, aggregationBits, signature: signAs(members.filter(hasVoted), signingRoot) }];
}

export function buildBlock(parent: BeaconState, slot: number, { commitments, transactions, votes }: Contents): Built {
  const state = processSlots(parent.clone(), slot);
  if (state.forkName !== "fulu") throw new Error("The benchmark's chain is one of Fulu");
  const { spec } = state;
  const proposer = proposerAt(state);
  const parentRoot = latestBlockRoot(state);
  const message = {
    ...spec.types.fulu.BeaconBlock.defaultValue(),
    slot: BigInt(slot),
    proposerIndex: BigInt(proposer),
    parentRoot,
  };
  const { body } = message;
  const members = [...syncCommitteeIndices(state, state.currentSyncCommittee)];
  const isPresent = (index: number): boolean => lotOf(index, slot) < 0.98;
  const previous = state.latestExecutionPayloadHeader;
  body.randaoReveal = signAs([proposer], signingRootIn(state, "RANDAO", ssz.Uint64.hashTreeRoot(BigInt(state.epoch))));
  body.eth1Data = state.eth1Data;
  body.attestations = votes.flatMap((each) => aggregateOf(state, each));
  body.blobKzgCommitments = [...commitments];
  body.syncAggregate = {
    syncCommitteeBits: BitArray.fromBoolArray(members.map(isPresent)),
    syncCommitteeSignature: signAs(members.filter(isPresent), signingRootIn(state, "SYNC_COMMITTEE", parentRoot)),
  };
  body.executionPayload = {
    ...body.executionPayload,
    parentHash: previous.blockHash,
    prevRandao: randaoMix(state, state.epoch),
    blockNumber: previous.blockNumber + 1n,
    gasLimit: 60_000_000n,
    timestamp: spec.timestampAt(state.genesisTime, slot),
    blockHash: sha256(parentRoot, Buffer.from(`${slot}`)),
    transactions: Array.from({ length: transactions }, (_, at) =>
      seededBytes(`${slot} ${at}`, 110 + Math.floor(900 * lotOf(at, slot))),
    ),
    withdrawals: expectedWithdrawals(state).withdrawals,
  };
  processBlock(state, message, new SignatureBatch(false));
  message.stateRoot = state.root();
  const signature = signAs([proposer], signingRootIn(state, "BEACON_PROPOSER", blockRootOf(spec, message)));
  return { block: { message, signature }, state };
}
