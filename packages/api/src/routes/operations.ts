// What is signed once in a while and gossiped: exits, slashings, credential changes, bids and proposer preferences.
import { maxBigint, NEWEST_FORK, type Spec, type Value } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { type BodyCodec, decodePayload, encodePayload, forkedListBody, jsonBody, statedFork } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { longListResponse } from "../wire/long-lists.ts";
import { JSON_MEDIA, SSZ_MEDIA, VERSION_HEADER } from "../wire/media.ts";
import { metadata, noMetadata } from "../wire/metadata.ts";
import { required } from "../wire/parameters.ts";
import { emptyResponse, sszResponse } from "../wire/responses.ts";
import { schemaOf } from "../wire/schema.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { listOf } from "./votes.ts";

/** Forks differ only in how many validators it may name, and Gloas's type takes any number. */
function attesterSlashingBody(spec: Spec): BodyCodec<Value<"AttesterSlashing">> {
  const anyFork = jsonBody<Value<"AttesterSlashing">>(spec.types.gloas.AttesterSlashing);
  return {
    ...anyFork,
    read: (payload, headers) =>
      jsonBody(spec.typeOf(statedFork(headers) ?? NEWEST_FORK, "AttesterSlashing")).read(payload, headers),
    write(slashing, mediaType) {
      const slot = maxBigint(slashing.attestation1.data.slot, slashing.attestation2.data.slot);
      return { ...anyFork.write(slashing, mediaType), headers: { [VERSION_HEADER]: spec.forkAtSlot(slot) } };
    },
  };
}

function bidBody(spec: Spec): BodyCodec<Value<"SignedExecutionPayloadBid">> {
  const codec = sszCodec(spec.types.gloas.SignedExecutionPayloadBid);
  return {
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    maxBytes: LIMITS.bidBodyBytes,
    schema: () => schemaOf(codec),
    read: (payload, headers) =>
      decodePayload(sszCodec(spec.typeOf(statedFork(headers) ?? NEWEST_FORK, "SignedExecutionPayloadBid")), payload),
    write: (bid, mediaType) => ({
      payload: encodePayload(codec, bid, mediaType),
      headers: { [VERSION_HEADER]: NEWEST_FORK },
    }),
  };
}

export function operationRoutes(spec: Spec) {
  const { phase0, capella, gloas } = spec.types;
  const exits = "/eth/v1/beacon/pool/voluntary_exits";
  const proposerSlashings = "/eth/v1/beacon/pool/proposer_slashings";
  const attesterSlashings = "/eth/v2/beacon/pool/attester_slashings";
  const changes = "/eth/v1/beacon/pool/bls_to_execution_changes";

  return {
    getPoolVoluntaryExits: get(exits, {}, longListResponse(sszCodec(phase0.SignedVoluntaryExit), noMetadata)),
    submitPoolVoluntaryExit: post(exits, {}, jsonBody(sszCodec(phase0.SignedVoluntaryExit)), emptyResponse),
    getPoolProposerSlashings: get(
      proposerSlashings,
      {},
      longListResponse(sszCodec(phase0.ProposerSlashing), noMetadata),
    ),
    submitPoolProposerSlashings: post(
      proposerSlashings,
      {},
      jsonBody(sszCodec(phase0.ProposerSlashing)),
      emptyResponse,
    ),
    getPoolAttesterSlashingsV2: get(
      attesterSlashings,
      {},
      longListResponse(sszCodec<Value<"AttesterSlashing">>(gloas.AttesterSlashing), metadata("version")),
    ),
    submitPoolAttesterSlashingsV2: post(attesterSlashings, {}, attesterSlashingBody(spec), emptyResponse),
    getPoolBLSToExecutionChanges: get(
      changes,
      {},
      longListResponse(sszCodec(capella.SignedBLSToExecutionChange), noMetadata),
    ),
    submitPoolBLSToExecutionChange: post(
      changes,
      {},
      jsonBody(json.array(sszCodec(capella.SignedBLSToExecutionChange), LIMITS.signedMessages)),
      emptyResponse,
    ),
    getExecutionPayloadBid: get(
      "/eth/v1/validator/execution_payload_bids/{slot}/{builder_index}",
      { slot: required(json.ordinal), builderIndex: required(json.ordinal) },
      sszResponse(metadata("version"), () => sszCodec(gloas.ExecutionPayloadBid)),
    ),
    publishExecutionPayloadBid: post("/eth/v1/beacon/execution_payload_bids", {}, bidBody(spec), emptyResponse),
    submitProposerPreferences: post(
      "/eth/v1/validator/proposer_preferences",
      {},
      forkedListBody(spec, {
        // The first are sent in the epoch before Gloas, when a client may still name the fork before.
        listAt: () => listOf(gloas.SignedProposerPreferences),
        slotOf: ({ message }) => message.proposalSlot,
      }),
      emptyResponse,
    ),
  };
}
