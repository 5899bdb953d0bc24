import { type Spec, ssz } from "@cresset/spec";
import { get, post } from "../route.ts";
import * as json from "../wire/json.ts";
import { standing, versionedStanding } from "../wire/metadata.ts";
import { optional, required } from "../wire/parameters.ts";
import { jsonResponse, sszResponse, statusResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { blindedBlockCodec } from "./contents.ts";
import { chainId } from "./ids.ts";
import { blindedBlockBody, publishedBlockBody, publishedEnvelopeBody } from "./published.ts";
import { anyAttestation } from "./votes.ts";

const broadcastValidation = json.oneOf(["gossip", "consensus", "consensus_and_equivocation"]);

/** What a block or payload must pass before it is broadcast. */
export type BroadcastValidation = json.Decoded<typeof broadcastValidation>;

export function blockRoutes(spec: Spec) {
  const block = { blockId: required(chainId) };
  const publishing = { broadcastValidation: optional(broadcastValidation) };
  const header = json.object({
    root: ssz.Bytes32,
    canonical: json.bool,
    header: spec.types.phase0.SignedBeaconBlockHeader,
  });

  return {
    getBlockHeaders: get(
      "/eth/v1/beacon/headers",
      { slot: optional(json.ordinal), parentRoot: optional(ssz.Bytes32) },
      jsonResponse(json.array(header), standing),
    ),
    getBlockHeader: get("/eth/v1/beacon/headers/{block_id}", block, jsonResponse(header, standing)),
    getBlockV2: get(
      "/eth/v2/beacon/blocks/{block_id}",
      block,
      sszResponse(versionedStanding, ({ version }) => sszCodec(spec.typeOf(version, "SignedBeaconBlock"))),
    ),
    getBlindedBlock: get(
      "/eth/v1/beacon/blinded_blocks/{block_id}",
      block,
      sszResponse(versionedStanding, ({ version }) => blindedBlockCodec(spec, version)),
    ),
    getBlockAttestationsV2: get(
      "/eth/v2/beacon/blocks/{block_id}/attestations",
      block,
      jsonResponse(json.array(anyAttestation(spec)), versionedStanding),
    ),
    getBlockRoot: get(
      "/eth/v1/beacon/blocks/{block_id}/root",
      block,
      jsonResponse(json.object({ root: ssz.Bytes32 }), standing),
    ),
    getSignedExecutionPayloadEnvelope: get(
      "/eth/v1/beacon/execution_payload_envelopes/{block_id}",
      block,
      sszResponse(versionedStanding, ({ version }) => sszCodec(spec.typeOf(version, "SignedExecutionPayloadEnvelope"))),
    ),
    /** Answers 200 if the block was broadcast and imported, and 202 if it was only broadcast. */
    publishBlockV2: post("/eth/v2/beacon/blocks", publishing, publishedBlockBody(spec), statusResponse),
    publishBlindedBlockV2: post("/eth/v2/beacon/blinded_blocks", publishing, blindedBlockBody(spec), statusResponse),
    publishExecutionPayloadEnvelope: post(
      "/eth/v1/beacon/execution_payload_envelopes",
      publishing,
      publishedEnvelopeBody(spec),
      statusResponse,
    ),
  };
}
