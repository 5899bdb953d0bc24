import { concatBytes, fromHex, toHex } from "@cresset/crypto";
import { type BlindedBlock, blindedTypes, NEWEST_FORK, type Spec, ssz } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { inFork, jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { metadata } from "../wire/metadata.ts";
import { flag, optional, required, truth } from "../wire/parameters.ts";
import { emptyResponse, sszResponse } from "../wire/responses.ts";
import { type SszCodec, sszCodec } from "../wire/ssz-codec.ts";
import { builderConfigBody, registrationsBody } from "./builder-messages.ts";
import { type BlockContents, blockContentsCodec } from "./contents.ts";

/** Short graffiti is padded. Older clients send it as text, which hex is told from by its prefix. */
const graffiti: json.JsonCodec<Uint8Array> = {
  schema: () => ({ type: "string" }),
  toJson: toHex,
  fromJson(given) {
    const text = json.text.fromJson(given);
    const bytes = /^0x/i.test(text) ? fromHex(text) : new TextEncoder().encode(text);
    if (bytes.length > 32) throw new RangeError(`it has ${bytes.length} bytes, and a block holds 32`);
    return concatBytes([bytes, new Uint8Array(32 - bytes.length)]);
  },
};

export const proposalParameters = {
  slot: required(json.ordinal),
  randaoReveal: required(ssz.Bytes96),
  graffiti: optional(graffiti),
  skipRandaoVerification: flag,
};
const proposal = { ...proposalParameters, builderBoostFactor: optional(ssz.Uint64) };
const preparation = json.object({ validatorIndex: json.ordinal, feeRecipient: ssz.Bytes20 });

export function productionRoutes(spec: Spec) {
  return {
    /** Before Gloas. */
    produceBlockV3: get(
      "/eth/v3/validator/blocks/{slot}",
      proposal,
      sszResponse(
        metadata("version", "executionPayloadBlinded", "executionPayloadValue", "consensusBlockValue"),
        ({ version, executionPayloadBlinded }): SszCodec<BlockContents | BlindedBlock> =>
          executionPayloadBlinded
            ? sszCodec(blindedTypes(spec, version).BlindedBeaconBlock)
            : blockContentsCodec(spec, version),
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
    /** The form that followed the contract's, and that go-eth2-client calls. */
    produceBlockV4WithBuilders: post(
      "/eth/v4/validator/blocks/{slot}",
      { ...proposalParameters, includePayload: required(truth) },
      inFork(NEWEST_FORK, builderConfigBody),
      sszResponse(
        metadata("version", "consensusBlockValue", "executionPayloadValue", "executionPayloadIncluded", "builderUrl"),
        (meta) => blockContentsCodec(spec, meta.version, meta.executionPayloadIncluded),
      ),
    ),
    registerValidator: post("/eth/v1/validator/register_validator", {}, registrationsBody, emptyResponse),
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
