import { sha256, xorBytes } from "@cresset/crypto";
import { computeSigningRoot, narrow, ssz, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { domainOf, randaoMix } from "../accessors.ts";
import { proposerAt } from "../committees/proposers.ts";
import { check } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import { type SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";
import { processBlockHeader } from "./block-header.ts";
import { processDeposit } from "./deposits.ts";
import { processAttesterSlashing, processProposerSlashing } from "./slashings.ts";

type Body = Value<"BeaconBlockBody">;

function processRandao(state: BeaconState, { randaoReveal }: Body, signatures: SignatureBatch): void {
  const { epoch, randaoMixes } = state;
  const signingRoot = computeSigningRoot(ssz.Uint64.hashTreeRoot(BigInt(epoch)), domainOf(state, "RANDAO"));
  signatures.add("randao_signature", validatorSignatureSet(state, proposerAt(state), signingRoot, randaoReveal));
  randaoMixes.set(epoch % randaoMixes.length, xorBytes(randaoMix(state, epoch), sha256(randaoReveal)));
}

function processEth1Data(state: BeaconState, { eth1Data }: Body): void {
  const { EPOCHS_PER_ETH1_VOTING_PERIOD, SLOTS_PER_EPOCH } = state.spec.preset;
  state.eth1DataVotes.push(eth1Data);
  const votes = state.eth1DataVotes.indicesOf(eth1Data).length;
  if (votes * 2 > EPOCHS_PER_ETH1_VOTING_PERIOD * SLOTS_PER_EPOCH) state.eth1Data = eth1Data;
}

/** RANDAO, the eth1 vote and phase0's five operations, which follow one another so in every fork. */
export function processBody(state: BeaconState, body: Body, signatures: SignatureBatch, parentSlot: number): void {
  const rules = rulesOf(state);
  processRandao(state, body, signatures);
  processEth1Data(state, body);

  const deposits = rules.expectedDepositCount(state);
  check(BigInt(body.deposits.length) === deposits, "deposit_count", () => `${body.deposits.length}, not ${deposits}`);
  for (const slashing of body.proposerSlashings) processProposerSlashing(state, slashing, signatures);
  for (const slashing of body.attesterSlashings) processAttesterSlashing(state, slashing, signatures);
  for (const attestation of body.attestations) rules.processAttestation(state, attestation, signatures, parentSlot);
  for (const deposit of body.deposits) processDeposit(state, deposit);
  for (const exit of body.voluntaryExits) rules.processVoluntaryExit(state, exit, signatures);
}

/** Processes the header and gives the slot of the block before, which the header replaces. */
export function beginBlock(state: BeaconState, header: Value<"BeaconBlockHeader">): number {
  const parentSlot = narrow(state.latestBlockHeader.slot);
  processBlockHeader(state, header);
  return parentSlot;
}

export function processBlock(
  state: BeaconState,
  { body }: Value<"BeaconBlock">,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  processBody(state, body, signatures, beginBlock(state, header));
}
