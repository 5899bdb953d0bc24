// A state's committees, queues and builders.
import { type Spec, ssz } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { longListResponse, longSszListResponse } from "../wire/long-lists.ts";
import { standing, versionedStanding } from "../wire/metadata.ts";
import { optional, required } from "../wire/parameters.ts";
import { bulk, jsonResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { chainId, validatorId } from "./ids.ts";

const builderStatus = json.oneOf(["pending", "active", "exited"]);

export type BuilderStatus = json.Decoded<typeof builderStatus>;

const indices = json.array(json.ordinal);
const committee = json.object({ index: json.ordinal, slot: json.ordinal, validators: indices });
const builderFilter = json.object({
  ids: json.optional(json.array(validatorId, LIMITS.validatorIds)),
  statuses: json.optional(json.array(builderStatus, LIMITS.queryValues)),
});

export function statePartRoutes(spec: Spec) {
  const { electra, gloas } = spec.types;
  const state = { stateId: required(chainId) };
  const stateAndEpoch = { ...state, epoch: optional(json.ordinal) };
  const builder = json.object({ index: json.ordinal, status: builderStatus, builder: sszCodec(gloas.Builder) });

  return {
    getEpochCommittees: get(
      "/eth/v1/beacon/states/{state_id}/committees",
      { ...stateAndEpoch, index: optional(json.ordinal), slot: optional(json.ordinal) },
      bulk(longListResponse(committee, standing)),
    ),
    getEpochSyncCommittees: get(
      "/eth/v1/beacon/states/{state_id}/sync_committees",
      stateAndEpoch,
      jsonResponse(json.object({ validators: indices, validatorAggregates: json.array(indices) }), standing),
    ),
    getStateRandao: get(
      "/eth/v1/beacon/states/{state_id}/randao",
      stateAndEpoch,
      jsonResponse(json.object({ randao: ssz.Bytes32 }), standing),
    ),
    getPendingConsolidations: get(
      "/eth/v1/beacon/states/{state_id}/pending_consolidations",
      state,
      bulk(longSszListResponse(electra.PendingConsolidation, versionedStanding)),
    ),
    getPendingDeposits: get(
      "/eth/v1/beacon/states/{state_id}/pending_deposits",
      state,
      bulk(longSszListResponse(electra.PendingDeposit, versionedStanding)),
    ),
    getPendingPartialWithdrawals: get(
      "/eth/v1/beacon/states/{state_id}/pending_partial_withdrawals",
      state,
      bulk(longSszListResponse(electra.PendingPartialWithdrawal, versionedStanding)),
    ),
    getProposerLookahead: get(
      "/eth/v1/beacon/states/{state_id}/proposer_lookahead",
      state,
      longSszListResponse(ssz.Uint64, versionedStanding),
    ),
    getStateBuilders: post(
      "/eth/v1/beacon/states/{state_id}/builders",
      state,
      jsonBody(json.optional(builderFilter)),
      bulk(longListResponse(builder, standing)),
    ),
  };
}
