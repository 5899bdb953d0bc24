// The node's events in the contract's terms. Nothing is translated for a topic that nobody reads.
import type { EventData, EventTopic } from "@cresset/api";
import type { ChainEventMap, PayloadPlan } from "@cresset/chain";
import { fromHex } from "@cresset/crypto";
import {
  type Cancel,
  type ForkName,
  isForkFrom,
  narrow,
  type SignedEnvelope,
  type Spec,
  versionedHashOf,
} from "@cresset/spec";
import { lastRootBefore } from "./dependent-root.ts";
import { isOptimistic } from "./lookup.ts";
import type { BeaconApiParts } from "./parts.ts";

export type EventSources = { readonly [Topic in EventTopic]: (emit: (data: EventData<Topic>) => void) => Cancel };

function headOf(spec: Spec, { head, previous }: ChainEventMap["head"]): EventData<"head_v2">["data"] {
  const epoch = spec.epochAt(head.slot);
  return {
    slot: head.slot,
    block: fromHex(head.root),
    state: fromHex(head.node.stateRoot),
    payloadStatus: head.payloadStatus,
    epochTransition: epoch > spec.epochAt(previous.slot),
    currentEpochDependentRoot: lastRootBefore(head.state, epoch - 1),
    nextEpochDependentRoot: lastRootBefore(head.state, epoch),
    executionOptimistic: head.optimistic,
  };
}

function payloadOf({ message }: SignedEnvelope): EventData<"execution_payload_gossip"> {
  const { payload, builderIndex, beaconBlockRoot } = message;
  return { slot: narrow(payload.slotNumber), builderIndex, blockHash: payload.blockHash, blockRoot: beaconBlockRoot };
}

function attributesOf({ proposal, state, parentHash, attributes }: PayloadPlan): EventData<"payload_attributes"> {
  const version = state.forkName;
  const hasHeader = "latestExecutionPayloadHeader" in state;
  const data = {
    proposerIndex: proposal.proposer,
    proposalSlot: state.slot,
    parentBlockNumber: hasHeader ? state.latestExecutionPayloadHeader.blockNumber : undefined,
    parentBlockRoot: fromHex(proposal.parent.root),
    parentBlockHash: parentHash,
    payloadAttributes: {
      ...attributes,
      withdrawals: isForkFrom(version, "capella") ? attributes.withdrawals : undefined,
      parentBeaconBlockRoot: isForkFrom(version, "deneb") ? attributes.parentBeaconBlockRoot : undefined,
    },
  };
  return { version, data };
}

export function eventSources({ chain, pools, producer }: BeaconApiParts): EventSources {
  const { spec, events } = chain;
  const versioned = <Data>(slot: number | bigint, data: Data): { version: ForkName; data: Data } => ({
    version: spec.forkAtSlot(slot),
    data,
  });

  return {
    head: (emit) =>
      events.on("head", (event) => {
        if (event.head.root === event.previous.root) return;
        const head = headOf(spec, event);
        const { currentEpochDependentRoot: older, nextEpochDependentRoot: newer } = head;
        emit({ ...head, previousDutyDependentRoot: older, currentDutyDependentRoot: newer });
      }),
    head_v2: (emit) => events.on("head", (event) => emit(versioned(event.head.slot, headOf(spec, event)))),
    block: (emit) =>
      events.on("block", ({ slot, root, optimistic }) =>
        emit({ slot, block: fromHex(root), executionOptimistic: optimistic }),
      ),
    block_gossip: (emit) => events.on("checkedBlock", ({ slot, root }) => emit({ slot, block: fromHex(root) })),
    fast_confirmation: (emit) =>
      events.on("confirmed", ({ root, ...slots }) => emit({ block: fromHex(root), ...slots })),
    finalized_checkpoint: (emit) =>
      events.on("finalized", ({ checkpoint: { epoch, root }, block }) => {
        const executionOptimistic = isOptimistic(chain, root);
        emit({ block: fromHex(root), state: fromHex(block.stateRoot), epoch, executionOptimistic });
      }),
    chain_reorg: (emit) =>
      events.on("reorg", ({ head, previous, depth }) =>
        emit({
          slot: head.slot,
          depth,
          oldHeadBlock: fromHex(previous.root),
          newHeadBlock: fromHex(head.root),
          oldHeadState: fromHex(previous.node.stateRoot),
          newHeadState: fromHex(head.node.stateRoot),
          epoch: spec.epochAt(head.slot),
          executionOptimistic: head.optimistic,
        }),
      ),

    execution_payload: (emit) =>
      events.on("payload", ({ envelope, optimistic }) =>
        emit({ ...payloadOf(envelope), executionOptimistic: optimistic }),
      ),
    execution_payload_available: (emit) => events.on("payload", ({ envelope }) => emit(payloadOf(envelope))),
    execution_payload_gossip: (emit) => events.on("checkedPayload", ({ envelope }) => emit(payloadOf(envelope))),
    payload_attributes: (emit) => producer.events.on("payloadPlan", (plan) => emit(attributesOf(plan))),
    data_column_sidecar: (emit) =>
      events.on("sidecar", ({ root, slot, index, sidecar }) => {
        if ("blob" in sidecar) return;
        const kzgCommitments =
          "kzgCommitments" in sidecar ? sidecar.kzgCommitments : chain.sidecars.claim(root)?.commitments;
        emit({ blockRoot: fromHex(root), index, slot, kzgCommitments });
      }),
    blob_sidecar: (emit) =>
      events.on("sidecar", ({ root, slot, index, sidecar }) => {
        if (!("blob" in sidecar)) return;
        const { kzgCommitment } = sidecar;
        emit({ blockRoot: fromHex(root), index, slot, kzgCommitment, versionedHash: versionedHashOf(kzgCommitment) });
      }),

    light_client_finality_update: (emit) =>
      events.on("finalityUpdate", (update) => emit(versioned(update.attestedHeader.beacon.slot, update))),
    light_client_optimistic_update: (emit) =>
      events.on("optimisticUpdate", (update) => emit(versioned(update.attestedHeader.beacon.slot, update))),

    // From Electra on, a single vote has a topic of its own, and only aggregates still have this form.
    attestation(emit) {
      const cancels = [
        pools.events.on("attestation", (vote) => "aggregationBits" in vote && emit(vote)),
        pools.events.on("aggregate", ({ message }) => emit(message.aggregate)),
      ];
      return () => {
        for (const cancel of cancels) cancel();
      };
    },
    single_attestation: (emit) => pools.events.on("attestation", (vote) => "attesterIndex" in vote && emit(vote)),
    contribution_and_proof: (emit) => pools.events.on("contribution", emit),
    voluntary_exit: (emit) => pools.events.on("voluntary_exit", emit),
    proposer_slashing: (emit) => pools.events.on("proposer_slashing", emit),
    attester_slashing: (emit) => pools.events.on("attester_slashing", emit),
    bls_to_execution_change: (emit) => pools.events.on("credential_change", emit),
    execution_payload_bid: (emit) => pools.events.on("bid", (bid) => emit(versioned(bid.message.slot, bid))),
    payload_attestation_message: (emit) =>
      pools.events.on("payload_vote", (vote) => emit(versioned(vote.data.slot, vote))),
    proposer_preferences: (emit) =>
      pools.events.on("proposer_preferences", (signed) => emit(versioned(signed.message.proposalSlot, signed))),
  };
}
