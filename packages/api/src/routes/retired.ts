// Routes that the contract has dropped, and that validator clients from before Electra still call.
import { type Spec, ssz } from "@cresset/spec";
import { get, post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { metadata, noMetadata } from "../wire/metadata.ts";
import { required } from "../wire/parameters.ts";
import { emptyResponse, jsonResponse, sszResponse, statusResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { blockContentsCodec } from "./contents.ts";
import { proposalParameters } from "./production.ts";
import { publishedBlockBody } from "./published.ts";
import { listOf } from "./votes.ts";

export function retiredRoutes(spec: Spec) {
  const { Attestation, SignedAggregateAndProof } = spec.types.phase0;
  const produced = sszResponse(metadata("version", "blockValue"), ({ version }) => blockContentsCodec(spec, version));
  return {
    produceBlock: get("/eth/v1/validator/blocks/{slot}", proposalParameters, produced),
    produceBlockV2: get("/eth/v2/validator/blocks/{slot}", proposalParameters, produced),
    publishBlock: post("/eth/v1/beacon/blocks", {}, publishedBlockBody(spec), statusResponse),
    submitPoolAttestations: post("/eth/v1/beacon/pool/attestations", {}, jsonBody(listOf(Attestation)), emptyResponse),
    getAggregatedAttestation: get(
      "/eth/v1/validator/aggregate_attestation",
      { attestationDataRoot: required(ssz.Bytes32), slot: required(json.ordinal) },
      jsonResponse(sszCodec(Attestation), noMetadata),
    ),
    publishAggregateAndProofs: post(
      "/eth/v1/validator/aggregate_and_proofs",
      {},
      jsonBody(listOf(SignedAggregateAndProof)),
      emptyResponse,
    ),
  };
}
