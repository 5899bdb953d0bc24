// From a block's parts to a block with its state root, by way of the transition that every peer will run.
import { fromHex, type Hex, type SignatureVerifier, toHex } from "@cresset/crypto";
import type { BlobsBundle, BuiltPayload } from "@cresset/execution";
import {
  type BlindedBlock,
  BUILDER_INDEX_SELF_BUILD,
  blindBlock,
  blockRootOf,
  type ForkName,
  type Value,
  widen,
} from "@cresset/spec";
import { InvalidTransition, processBlindedBlock, processBlock, SignatureBatch } from "@cresset/state-transition";
import { asGloasPayload, assembleBody, type Operations, type ProposerFields, proposerReward } from "./block-body.ts";
import { WEI_PER_GWEI } from "./builders/builders.ts";
import type { Offer } from "./builders/offers.ts";
import type { Proposal } from "./proposal.ts";

/**
 * Attestations are left out: their committees were compared, and adding up their keys would take a second.
 * So are slashings, exits and credential changes, whose pools know what was signed.
 */
const RECHECKED_SIGNATURES = ["sync_aggregate_signature", "payload_attestation_signature"];

interface Produced {
  readonly fork: ForkName;
  /** Both in Wei. */
  readonly consensusValue: bigint;
  readonly payloadValue: bigint;
}

export interface ProducedBlock extends Produced {
  readonly block: Value<"BeaconBlock">;
  readonly root: Hex;
  /** Empty before Deneb, and for a builder's bid. */
  readonly blobsBundle: BlobsBundle;
  /** From Gloas on: what the proposer signs and reveals once the block is out, unless a builder does. */
  readonly envelope?: Value<"ExecutionPayloadEnvelope">;
  /** From Gloas on: the builder that was asked for the block's bid. */
  readonly builderUrl?: string;
}

export interface ProducedBlindedBlock extends Produced {
  readonly blindedBlock: BlindedBlock;
}

/** Nothing before the merge. */
export type PayloadChoice = BuiltPayload | Offer | undefined;

async function recheck(signatures: SignatureBatch, verifier: SignatureVerifier): Promise<void> {
  const rechecked = new SignatureBatch();
  for (const [position, rule] of signatures.rules.entries()) {
    if (RECHECKED_SIGNATURES.includes(rule)) rechecked.add(rule, signatures.sets[position]);
  }
  const brokenRule = await rechecked.firstBrokenRule(verifier);
  if (brokenRule !== undefined) throw new InvalidTransition(brokenRule);
}

/** Throws `InvalidTransition` if the parts make no valid block. */
export async function sealBlock(
  proposal: Proposal,
  fields: ProposerFields,
  operations: Operations,
  choice: PayloadChoice,
  verifier: SignatureVerifier,
): Promise<ProducedBlock | ProducedBlindedBlock> {
  const state = proposal.state.clone();
  const { spec, forkName: fork } = state;
  const built = choice && "payload" in choice ? choice : undefined;
  const bidden = choice && "bid" in choice ? choice : undefined;
  const block: Value<"BeaconBlock"> = spec.typeOf(fork, "BeaconBlock").defaultValue();
  block.slot = widen(state.slot);
  block.proposerIndex = widen(proposal.proposer);
  block.parentRoot = fromHex(proposal.parent.root);
  block.body = assembleBody(proposal, fields, operations, built, bidden?.bid);
  const consensusValue = proposerReward(proposal.state, operations) * WEI_PER_GWEI;
  const values = { fork, consensusValue, payloadValue: choice?.value ?? 0n };
  const signatures = new SignatureBatch();

  if (choice && "blinded" in choice && "latestExecutionPayloadHeader" in state) {
    const { header: executionPayloadHeader, value: _value, pubkey: _pubkey, ...besideHeader } = choice.blinded;
    const blindedBlock = blindBlock(spec, block);
    Object.assign(blindedBlock.body, { executionPayloadHeader, ...besideHeader });
    processBlindedBlock(state, blindedBlock, signatures);
    await recheck(signatures, verifier);
    return { ...values, blindedBlock: { ...blindedBlock, stateRoot: state.root() } };
  }

  processBlock(state, block, signatures);
  await recheck(signatures, verifier);
  block.stateRoot = state.root();
  const root = blockRootOf(spec, block);
  const gloasPayload = asGloasPayload(built);
  return {
    ...values,
    block,
    root: toHex(root),
    blobsBundle: built?.blobsBundle ?? { commitments: [], proofs: [], blobs: [] },
    envelope: gloasPayload && {
      ...gloasPayload,
      builderIndex: BUILDER_INDEX_SELF_BUILD,
      beaconBlockRoot: root,
      parentBeaconBlockRoot: block.parentRoot,
    },
    builderUrl: bidden?.url,
  };
}
