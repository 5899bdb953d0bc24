import { type Spec, ssz } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { metadata } from "../wire/metadata.ts";
import { flag, optional, required, truth } from "../wire/parameters.ts";
import { emptyResponse, sszResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { blockContentsCodec } from "./contents.ts";

const proposal = {
  slot: required(json.ordinal),
  randaoReveal: required(ssz.Bytes96),
  graffiti: optional(ssz.Bytes32),
  skipRandaoVerification: flag,
  builderBoostFactor: optional(ssz.Uint64),
};
const preparation = json.object({ validatorIndex: json.ordinal, feeRecipient: ssz.Bytes20 });

export function productionRoutes(spec: Spec) {
  return {
    /** Before Gloas. */
    produceBlockV3: get(
      "/eth/v3/validator/blocks/{slot}",
      proposal,
      sszResponse(
        metadata("version", "executionPayloadBlinded", "executionPayloadValue", "consensusBlockValue"),
        ({ version, executionPayloadBlinded }) => {
          if (executionPayloadBlinded) throw new RangeError("the block is blinded, which is not supported");
          return blockContentsCodec(spec, version);
        },
      ),
    ),
    /** From Gloas on. */
    produceBlockV4: get(
      "/eth/v4/validator/blocks/{slot}",
      { ...proposal, includePayload: required(truth) },
      sszResponse(metadata("version", "consensusBlockValue", "executionPayloadIncluded"), (meta) =>
        blockContentsCodec(spec, meta.version, meta.executionPayloadIncluded),
      ),
    ),
    getExecutionPayloadEnvelope: get(
      "/eth/v1/validator/execution_payload_envelopes/{slot}/{beacon_block_root}",
      { slot: required(json.ordinal), beaconBlockRoot: required(ssz.Bytes32) },
      sszResponse(metadata("version"), ({ version }) => sszCodec(spec.typeOf(version, "ExecutionPayloadEnvelope"))),
    ),
    prepareBeaconProposer: post(
      "/eth/v1/validator/prepare_beacon_proposer",
      {},
      jsonBody(json.array(preparation, LIMITS.validatorIds)),
      emptyResponse,
    ),
  };
}
