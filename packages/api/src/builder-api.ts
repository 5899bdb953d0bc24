// The Builder API, as far as a beacon node calls it.
import { type ForkName, type Spec, ssz, traitsOf, type Value } from "@cresset/spec";
import { createClient } from "./http/client.ts";
import { LIMITS } from "./limits.ts";
import { type ClientOf, get, post } from "./route.ts";
import { builderBidType, registrationsBody, SignedRequestAuth } from "./routes/builder-messages.ts";
import { blindedBlockBody } from "./routes/published.ts";
import { inFork, jsonBody, sszBody } from "./wire/bodies.ts";
import * as json from "./wire/json.ts";
import { metadata } from "./wire/metadata.ts";
import { required } from "./wire/parameters.ts";
import { emptyResponse, forkedJsonResponse, orNoContent, sszResponse, statusResponse } from "./wire/responses.ts";
import { sszCodec } from "./wire/ssz-codec.ts";

export interface RevealedPayload {
  readonly executionPayload: Value<"ExecutionPayload">;
  readonly blobsBundle?: Readonly<Record<"commitments" | "proofs" | "blobs", readonly Uint8Array[]>>;
}

function revealedCodec(spec: Spec, fork: ForkName): json.JsonCodec<RevealedPayload> {
  const payload = sszCodec(spec.typeOf(fork, "ExecutionPayload"));
  if (!traitsOf(fork).hasBlobs) {
    return {
      toJson: ({ executionPayload }) => payload.toJson(executionPayload),
      fromJson: (given) => ({ executionPayload: payload.fromJson(given) }),
    };
  }
  const points = json.array(ssz.Bytes48);
  const bundle = json.object({
    commitments: points,
    proofs: points,
    blobs: json.array(sszCodec(spec.types.deneb.Blob)),
  });
  return json.object({ executionPayload: payload, blobsBundle: json.optional(bundle) });
}

export function builderRoutes(spec: Spec) {
  const { gloas } = spec.types;
  const versioned = metadata("version");
  const place = { slot: required(json.ordinal), parentHash: required(ssz.Bytes32) };
  return {
    registerValidator: post("/eth/v1/builder/validators", {}, registrationsBody, emptyResponse),
    getHeader: get(
      "/eth/v1/builder/header/{slot}/{parent_hash}/{pubkey}",
      { ...place, pubkey: required(ssz.Bytes48) },
      orNoContent(sszResponse(versioned, ({ version }) => sszCodec(ssz.signed(builderBidType(spec, version))))),
    ),
    /** Before Fulu the builder hands the payload over. */
    submitBlindedBlock: post(
      "/eth/v1/builder/blinded_blocks",
      {},
      blindedBlockBody(spec),
      forkedJsonResponse(versioned, ({ version }) => revealedCodec(spec, version)),
    ),
    /** From Fulu on it publishes the block itself. */
    submitBlindedBlockV2: post("/eth/v2/builder/blinded_blocks", {}, blindedBlockBody(spec), statusResponse),
    getExecutionPayloadBid: post(
      "/eth/v1/builder/execution_payload_bid/{slot}/{parent_hash}/{parent_root}/{proposer_pubkey}",
      { ...place, parentRoot: required(ssz.Bytes32), proposerPubkey: required(ssz.Bytes48) },
      inFork("gloas", jsonBody(json.optional(SignedRequestAuth))),
      orNoContent(sszResponse(versioned, () => sszCodec(gloas.SignedExecutionPayloadBid))),
    ),
    submitSignedBeaconBlock: post(
      "/eth/v1/builder/beacon_blocks",
      {},
      inFork("gloas", sszBody(sszCodec<Value<"SignedBeaconBlock">>(gloas.SignedBeaconBlock))),
      statusResponse,
    ),
  };
}

export type BuilderClient = ClientOf<ReturnType<typeof builderRoutes>>;

/** JSON, which every builder speaks. */
export function createBuilderClient(spec: Spec, url: URL): BuilderClient {
  return createClient(builderRoutes(spec), { url: url.href, encoding: "json", maxAnswerBytes: LIMITS.blockBodyBytes });
}
