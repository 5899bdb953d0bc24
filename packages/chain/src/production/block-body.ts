import { fromHex, G2_POINT_AT_INFINITY } from "@cresset/crypto";
import type { BuiltPayload } from "@cresset/execution";
import {
  BUILDER_INDEX_SELF_BUILD,
  type ForkFrom,
  PROPOSER_WEIGHT,
  type Value,
  WEIGHT_DENOMINATOR,
  widen,
} from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { baseRewardPerIncrement, syncRewards } from "@cresset/state-transition";
import type { Pools } from "../pools/index.ts";
import { checksSignaturesOf, type PackedAttestation, packAttestations } from "./attestation-packing.ts";
import { type PackedOperations, packOperations } from "./operation-packing.ts";
import type { Proposal } from "./proposal.ts";

/** What a block takes from the pools. */
export interface Operations {
  readonly attestations: readonly PackedAttestation[];
  readonly others?: PackedOperations;
  readonly syncAggregate?: Value<"SyncAggregate">;
  readonly payloadAttestations?: Value<"PayloadAttestation">[];
}

export interface ProposerFields {
  readonly randaoReveal: Uint8Array;
  readonly graffiti: Uint8Array;
}

export interface GloasPayload {
  readonly payload: Value<"ExecutionPayload", ForkFrom<"gloas">>;
  readonly executionRequests: Value<"ExecutionRequests", ForkFrom<"gloas">>;
}

export function gatherOperations(pools: Pools, proposal: Proposal): Operations {
  const { stateAfterPayload: state, parent } = proposal;
  const { spec } = state;
  const attestations = packAttestations(state, pools.attestations.votes());
  const others = packOperations(pools, proposal);
  const previousSlot = state.slot - 1;
  if (!checksSignaturesOf(state, spec.epochAt(previousSlot))) return { attestations, others };
  const payloadAttestations = pools.payloadVotes.aggregates(previousSlot, parent.root);
  return {
    attestations,
    others,
    syncAggregate: pools.sync.syncAggregate(previousSlot, parent.root),
    payloadAttestations: payloadAttestations.slice(0, spec.preset.MAX_PAYLOAD_ATTESTATIONS),
  };
}

/** What the block itself pays its proposer, in Gwei. Phase0 pays for votes only at the end of the next epoch. */
export function proposerReward(state: BeaconState, { attestations, others, syncAggregate }: Operations): bigint {
  const forSlashings = others?.reward ?? 0n;
  if (!isStateFrom(state, "altair")) return forSlashings;
  const denominator = BigInt(((WEIGHT_DENOMINATOR - PROPOSER_WEIGHT) * WEIGHT_DENOMINATOR) / PROPOSER_WEIGHT);
  const baseReward = baseRewardPerIncrement(state);
  const syncSeats = BigInt(syncAggregate?.syncCommitteeBits.getTrueBitIndexes().length ?? 0);
  return attestations.reduce(
    (total, { weight }) => total + (BigInt(weight) * baseReward) / denominator,
    forSlashings + syncSeats * syncRewards(state).proposer,
  );
}

export function asGloasPayload(built: BuiltPayload | undefined): GloasPayload | undefined {
  if (built?.executionRequests === undefined) return undefined;
  const { payload, executionRequests } = built;
  return "slotNumber" in payload && "builderExits" in executionRequests ? { payload, executionRequests } : undefined;
}

function selfBuiltBid(
  { state, parent }: Proposal,
  { payload, executionRequests }: GloasPayload,
  blobKzgCommitments: Uint8Array[],
): Value<"SignedExecutionPayloadBid"> {
  const message = {
    parentBlockHash: payload.parentHash,
    parentBlockRoot: fromHex(parent.root),
    blockHash: payload.blockHash,
    prevRandao: payload.prevRandao,
    feeRecipient: payload.feeRecipient,
    gasLimit: payload.gasLimit,
    builderIndex: BUILDER_INDEX_SELF_BUILD,
    slot: widen(state.slot),
    value: 0n,
    executionPayment: 0n,
    blobKzgCommitments,
    executionRequestsRoot: state.spec.types.gloas.ExecutionRequests.hashTreeRoot(executionRequests),
  };
  return { message, signature: G2_POINT_AT_INFINITY };
}

/** Starts from the fork's empty body, and fills in those of its fields that we have something for. */
export function assembleBody(
  proposal: Proposal,
  fields: ProposerFields,
  operations: Operations,
  built?: BuiltPayload,
  bid?: Value<"SignedExecutionPayloadBid">,
): Value<"BeaconBlockBody"> {
  const { state } = proposal;
  const body: Value<"BeaconBlockBody"> = state.spec.typeOf(state.forkName, "BeaconBlockBody").defaultValue();
  body.randaoReveal = fields.randaoReveal;
  body.graffiti = fields.graffiti;
  // We follow no deposit contract, so we vote for no change.
  body.eth1Data = state.eth1Data;
  body.attestations = operations.attestations.map(({ attestation }) => attestation);
  body.proposerSlashings = operations.others?.proposerSlashings ?? [];
  body.attesterSlashings = operations.others?.attesterSlashings ?? [];
  body.voluntaryExits = operations.others?.voluntaryExits ?? [];
  if ("blsToExecutionChanges" in body) body.blsToExecutionChanges = operations.others?.credentialChanges ?? [];
  if ("syncAggregate" in body) {
    body.syncAggregate = operations.syncAggregate ?? {
      ...body.syncAggregate,
      syncCommitteeSignature: G2_POINT_AT_INFINITY,
    };
  }
  if ("signedExecutionPayloadBid" in body) {
    body.signedExecutionPayloadBid = bid ?? body.signedExecutionPayloadBid;
    body.payloadAttestations = operations.payloadAttestations ?? [];
    body.parentExecutionRequests = proposal.parentRequests ?? body.parentExecutionRequests;
  }
  if (built === undefined) return body;
  const { commitments } = built.blobsBundle;
  if ("executionPayload" in body) body.executionPayload = built.payload;
  if ("blobKzgCommitments" in body) body.blobKzgCommitments = commitments;
  if ("executionRequests" in body) body.executionRequests = built.executionRequests ?? body.executionRequests;
  const gloasPayload = asGloasPayload(built);
  if ("signedExecutionPayloadBid" in body && gloasPayload !== undefined) {
    body.signedExecutionPayloadBid = selfBuiltBid(proposal, gloasPayload, commitments);
  }
  return body;
}
