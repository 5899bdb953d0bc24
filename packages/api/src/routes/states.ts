import { type Spec, ssz, type Value } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { longListResponse, longSszListResponse } from "../wire/long-lists.ts";
import { standing, versionedStanding } from "../wire/metadata.ts";
import { list, required } from "../wire/parameters.ts";
import { bulk, encodedResponse, jsonResponse } from "../wire/responses.ts";
import { sszCodec } from "../wire/ssz-codec.ts";
import { chainId, validatorId } from "./ids.ts";

const VALIDATOR_STATUSES = [
  "pending_initialized",
  "pending_queued",
  "active_ongoing",
  "active_exiting",
  "active_slashed",
  "exited_unslashed",
  "exited_slashed",
  "withdrawal_possible",
  "withdrawal_done",
] as const;

const statusFilter = json.oneOf([...VALIDATOR_STATUSES, "pending", "active", "exited", "withdrawal"]);

export type ValidatorStatus = (typeof VALIDATOR_STATUSES)[number];
/** A status, or the first word of several. */
export type StatusFilter = json.Decoded<typeof statusFilter>;

export interface ValidatorEntry {
  readonly index: number;
  readonly balance: bigint;
  readonly status: ValidatorStatus;
  readonly validator: Value<"Validator">;
}

const validatorFilter = json.object({
  ids: json.optional(json.array(validatorId, LIMITS.validatorIds)),
  statuses: json.optional(json.array(statusFilter, LIMITS.queryValues)),
});

export const validatorIds = jsonBody(json.optional(json.array(validatorId, LIMITS.validatorIds)));

const balances = bulk(
  longSszListResponse(ssz.container("ValidatorBalance", { index: ssz.Uint64, balance: ssz.Uint64 }), standing),
);
const identity = ssz.container("ValidatorIdentity", {
  index: ssz.Uint64,
  pubkey: ssz.Bytes48,
  activationEpoch: ssz.Uint64,
});

export function stateRoutes(spec: Spec) {
  const { Checkpoint, Fork, Validator } = spec.types.phase0;
  const state = { stateId: required(chainId) };
  const entry: json.JsonCodec<ValidatorEntry> = json.object({
    index: json.ordinal,
    balance: ssz.Uint64,
    status: json.oneOf(VALIDATOR_STATUSES),
    validator: sszCodec(Validator),
  });
  const checkpoints = json.object({
    previousJustified: Checkpoint,
    currentJustified: Checkpoint,
    finalized: Checkpoint,
  });

  return {
    getStateRoot: get(
      "/eth/v1/beacon/states/{state_id}/root",
      state,
      jsonResponse(json.object({ root: ssz.Bytes32 }), standing),
    ),
    getStateFork: get("/eth/v1/beacon/states/{state_id}/fork", state, jsonResponse(Fork, standing)),
    getStateFinalityCheckpoints: get(
      "/eth/v1/beacon/states/{state_id}/finality_checkpoints",
      state,
      jsonResponse(checkpoints, standing),
    ),
    getStateValidators: get(
      "/eth/v1/beacon/states/{state_id}/validators",
      { ...state, id: list(validatorId), status: list(statusFilter) },
      bulk(longListResponse(entry, standing)),
    ),
    postStateValidators: post(
      "/eth/v1/beacon/states/{state_id}/validators",
      state,
      jsonBody(json.optional(validatorFilter)),
      bulk(longListResponse(entry, standing)),
    ),
    getStateValidator: get(
      "/eth/v1/beacon/states/{state_id}/validators/{validator_id}",
      { ...state, validatorId: required(validatorId) },
      jsonResponse(entry, standing),
    ),
    getStateValidatorBalances: get(
      "/eth/v1/beacon/states/{state_id}/validator_balances",
      { ...state, id: list(validatorId) },
      balances,
    ),
    postStateValidatorBalances: post(
      "/eth/v1/beacon/states/{state_id}/validator_balances",
      state,
      validatorIds,
      balances,
    ),
    postStateValidatorIdentities: post(
      "/eth/v1/beacon/states/{state_id}/validator_identities",
      state,
      validatorIds,
      bulk(longSszListResponse(identity, standing)),
    ),
    getStateV2: get(
      "/eth/v2/debug/beacon/states/{state_id}",
      state,
      bulk(encodedResponse(versionedStanding, (fork) => spec.typeOf(fork, "BeaconState"))),
    ),
  };
}
