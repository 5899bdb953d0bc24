// Attestations, sync committee messages and payload votes: what to sign, and where to hand it in.
import { isCompositeType, ListCompositeType, type Type } from "@chainsafe/ssz";
import { type ForkBefore, isForkFrom, type Spec, ssz, type Value } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { forkedListBody, jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { longListResponse, longSszListResponse } from "../wire/long-lists.ts";
import { metadata, noMetadata } from "../wire/metadata.ts";
import { optional, required } from "../wire/parameters.ts";
import { bulk, emptyResponse, jsonResponse, orNoContent, sszResponse } from "../wire/responses.ts";
import { anyOf, schemaOf } from "../wire/schema.ts";
import { type SszCodec, sszCodec } from "../wire/ssz-codec.ts";

/** One validator's attestation. */
export type Vote = Value<"SingleAttestation"> | Value<"Attestation", ForkBefore<"electra">>;

export function listOf<T>(message: Type<T>, limit: number = LIMITS.signedMessages): SszCodec<T[]> {
  if (!isCompositeType(message)) throw new TypeError(`${message.typeName} is not a container`);
  const list: SszCodec<unknown[]> = new ListCompositeType(message, limit);
  const inJson = json.array<T>(message, limit);
  return {
    schema: inJson.schema,
    toJson: inJson.toJson,
    fromJson: (given) => [...inJson.fromJson(given)],
    serialize: (messages) => list.serialize(messages),
    deserialize: (bytes) => list.deserialize(bytes) as T[],
  };
}

/** JSON shows which of the two forms an attestation has, and Gloas's type takes any length. */
export function anyAttestation({ types }: Spec): json.JsonCodec<Value<"Attestation">> {
  const [older, newer] = [sszCodec(types.phase0.Attestation), sszCodec(types.gloas.Attestation)];
  return {
    schema: () => anyOf([older, newer].map(schemaOf)),
    toJson: (vote) => ("committeeBits" in vote ? newer.toJson(vote) : older.toJson(vote)),
    fromJson: (given) => ("committee_bits" in json.record.fromJson(given) ? newer : older).fromJson(given),
  };
}

export function voteRoutes(spec: Spec) {
  const { phase0, altair } = spec.types;
  const slot = required(json.ordinal);
  const versioned = metadata("version");

  return {
    produceAttestationData: get(
      "/eth/v1/validator/attestation_data",
      { slot, committeeIndex: optional(json.ordinal) },
      sszResponse(noMetadata, () => sszCodec(phase0.AttestationData)),
    ),
    submitPoolAttestationsV2: post(
      "/eth/v2/beacon/pool/attestations",
      {},
      forkedListBody<Vote>(spec, {
        listAt: (fork) =>
          listOf<Vote>(
            isForkFrom(fork, "electra") ? spec.typeOf(fork, "SingleAttestation") : spec.typeOf(fork, "Attestation"),
          ),
        slotOf: (vote) => vote.data.slot,
      }),
      emptyResponse,
    ),
    getPoolAttestationsV2: get(
      "/eth/v2/beacon/pool/attestations",
      { slot: optional(json.ordinal), committeeIndex: optional(json.ordinal) },
      bulk(longListResponse(anyAttestation(spec), versioned)),
    ),
    getAggregatedAttestationV2: get(
      "/eth/v2/validator/aggregate_attestation",
      { attestationDataRoot: required(ssz.Bytes32), slot, committeeIndex: required(json.ordinal) },
      sszResponse(versioned, ({ version }) => sszCodec(spec.typeOf(version, "Attestation"))),
    ),
    publishAggregateAndProofsV2: post(
      "/eth/v2/validator/aggregate_and_proofs",
      {},
      forkedListBody(spec, {
        listAt: (fork) => listOf(spec.typeOf(fork, "SignedAggregateAndProof")),
        slotOf: ({ message }) => message.aggregate.data.slot,
      }),
      emptyResponse,
    ),
    submitPoolSyncCommitteeSignatures: post(
      "/eth/v1/beacon/pool/sync_committees",
      {},
      jsonBody(json.array(altair.SyncCommitteeMessage, LIMITS.signedMessages)),
      emptyResponse,
    ),
    produceSyncCommitteeContribution: get(
      "/eth/v1/validator/sync_committee_contribution",
      { slot, subcommitteeIndex: required(json.ordinal), beaconBlockRoot: required(ssz.Bytes32) },
      jsonResponse(altair.SyncCommitteeContribution, noMetadata),
    ),
    publishContributionAndProofs: post(
      "/eth/v1/validator/contribution_and_proofs",
      {},
      jsonBody(json.array(altair.SignedContributionAndProof, LIMITS.signedMessages)),
      emptyResponse,
    ),
    /** Gives nothing if the slot has no block to vote on. */
    producePayloadAttestationData: get(
      "/eth/v1/validator/payload_attestation_data",
      { slot },
      orNoContent(sszResponse(versioned, ({ version }) => sszCodec(spec.typeOf(version, "PayloadAttestationData")))),
    ),
    getPoolPayloadAttestations: get(
      "/eth/v1/beacon/pool/payload_attestations",
      { slot: optional(json.ordinal) },
      longSszListResponse(spec.types.gloas.PayloadAttestation, versioned),
    ),
    submitPayloadAttestationMessages: post(
      "/eth/v1/beacon/pool/payload_attestations",
      {},
      forkedListBody(spec, {
        listAt: (fork) => listOf(spec.typeOf(fork, "PayloadAttestationMessage")),
        slotOf: (message) => message.data.slot,
      }),
      emptyResponse,
    ),
  };
}
