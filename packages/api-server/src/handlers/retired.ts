import { ApiError, type BeaconHandlers } from "@cresset/api";
import type { Spec } from "@cresset/spec";

type Successors = Pick<
  BeaconHandlers,
  | "produceBlockV3"
  | "publishBlockV2"
  | "submitPoolAttestationsV2"
  | "getAggregatedAttestationV2"
  | "publishAggregateAndProofsV2"
>;

/** Each dropped route is served by the one that took its place. */
export function retiredHandlers(spec: Spec, current: Successors) {
  const produce: BeaconHandlers["produceBlockV2"] = async (request, context) => {
    const { version, data, executionPayloadValue } = await current.produceBlockV3(
      { ...request, builderBoostFactor: 0n },
      context,
    );
    if (!("block" in data)) throw new ApiError(503, "Only a builder has a payload: use /eth/v3/validator/blocks");
    return { version, data, blockValue: executionPayloadValue };
  };

  return {
    produceBlock: produce,
    produceBlockV2: produce,
    publishBlock: current.publishBlockV2,
    submitPoolAttestations: current.submitPoolAttestationsV2,
    publishAggregateAndProofs: current.publishAggregateAndProofsV2,

    getAggregatedAttestation(request, context) {
      if (spec.traitsAt(request.slot).mergesCommittees) {
        throw new ApiError(400, "From Electra on, use /eth/v2/validator/aggregate_attestation");
      }
      return current.getAggregatedAttestationV2({ ...request, committeeIndex: 0 }, context);
    },
  } satisfies Partial<BeaconHandlers>;
}
