import { type Spec, ssz, type Value } from "@cresset/spec";
import { get } from "../route.ts";
import { type EventOf, eventResponse } from "../wire/event-stream.ts";
import * as json from "../wire/json.ts";
import { list } from "../wire/parameters.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { versionedCodec } from "../wire/versioned.ts";
import { anyAttestation } from "./votes.ts";

const root = ssz.Bytes32;
const slot = json.ordinal;
const executionOptimistic = json.bool;
const head = { slot, block: root, state: root, epochTransition: json.bool };

const payload = { slot, builderIndex: ssz.Uint64, blockHash: root, blockRoot: root };

const CHAIN_TOPICS = {
  head: json.object({ ...head, previousDutyDependentRoot: root, currentDutyDependentRoot: root, executionOptimistic }),
  head_v2: json.object({
    version: json.forkName,
    data: json.object({
      ...head,
      payloadStatus: json.oneOf(["empty", "full"]),
      currentEpochDependentRoot: root,
      nextEpochDependentRoot: root,
      executionOptimistic,
    }),
  }),
  block: json.object({ slot, block: root, executionOptimistic }),
  block_gossip: json.object({ slot, block: root }),
  fast_confirmation: json.object({ block: root, slot, currentSlot: slot }),
  finalized_checkpoint: json.object({ block: root, state: root, epoch: json.ordinal, executionOptimistic }),
  chain_reorg: json.object({
    slot,
    depth: json.ordinal,
    oldHeadBlock: root,
    newHeadBlock: root,
    oldHeadState: root,
    newHeadState: root,
    epoch: json.ordinal,
    executionOptimistic,
  }),
  execution_payload: json.object({ ...payload, executionOptimistic }),
  execution_payload_gossip: json.object(payload),
  execution_payload_available: json.object({ slot, blockRoot: root }),
  /** The contract dropped the commitments after version 4, and go-eth2-client still demands them. */
  data_column_sidecar: json.object({
    blockRoot: root,
    index: json.ordinal,
    slot,
    kzgCommitments: json.optional(json.array(ssz.Bytes48)),
  }),
  blob_sidecar: json.object({
    blockRoot: root,
    index: json.ordinal,
    slot,
    kzgCommitment: ssz.Bytes48,
    versionedHash: ssz.Bytes32,
  }),
};

function versioned<Data>(data: json.JsonCodec<Data>) {
  return json.object({ version: json.forkName, data });
}

function topicsOf(spec: Spec) {
  const { phase0, altair, capella, electra, gloas } = spec.types;
  const payloadAttributes = json.object({
    timestamp: ssz.Uint64,
    prevRandao: root,
    suggestedFeeRecipient: ssz.Bytes20,
    withdrawals: json.optional(json.array(capella.Withdrawal)),
    parentBeaconBlockRoot: json.optional(root),
    slotNumber: json.optional(ssz.Uint64),
    targetGasLimit: json.optional(ssz.Uint64),
  });
  return {
    ...CHAIN_TOPICS,
    attestation: anyAttestation(spec),
    single_attestation: sszCodec(electra.SingleAttestation),
    contribution_and_proof: sszCodec(altair.SignedContributionAndProof),
    voluntary_exit: sszCodec(phase0.SignedVoluntaryExit),
    proposer_slashing: sszCodec(phase0.ProposerSlashing),
    attester_slashing: sszCodec<Value<"AttesterSlashing">>(gloas.AttesterSlashing),
    bls_to_execution_change: sszCodec(capella.SignedBLSToExecutionChange),
    execution_payload_bid: versioned(sszCodec(gloas.SignedExecutionPayloadBid)),
    payload_attestation_message: versioned(sszCodec(gloas.PayloadAttestationMessage)),
    proposer_preferences: versioned(sszCodec(gloas.SignedProposerPreferences)),
    light_client_finality_update: versionedCodec((fork) => spec.typeOf(fork, "LightClientFinalityUpdate")),
    light_client_optimistic_update: versionedCodec((fork) => spec.typeOf(fork, "LightClientOptimisticUpdate")),
    payload_attributes: versioned(
      json.object({
        proposerIndex: json.ordinal,
        proposalSlot: slot,
        parentBlockNumber: json.optional(ssz.Uint64),
        parentBlockRoot: root,
        parentBlockHash: root,
        payloadAttributes,
      }),
    ),
  };
}

type Topics = ReturnType<typeof topicsOf>;

export type EventTopic = keyof Topics;
export type BeaconEvent = EventOf<Topics>;
export type EventData<Topic extends EventTopic> = json.Decoded<Topics[Topic]>;

export function eventRoutes(spec: Spec) {
  const topics = topicsOf(spec);
  const topic = json.oneOf(Object.keys(topics) as EventTopic[]);
  return {
    /** The call returns once the stream is open. Abort its signal to close it. */
    eventstream: get("/eth/v1/events", { topics: list(topic) }, eventResponse(topics)),
  };
}
