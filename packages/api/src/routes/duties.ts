import { type Spec, ssz } from "@cresset/spec";
import { LIMITS } from "../limits.ts";
import { get, post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { longListResponse } from "../wire/long-lists.ts";
import { metadata, noMetadata } from "../wire/metadata.ts";
import { required } from "../wire/parameters.ts";
import { jsonResponse } from "../wire/responses.ts";

const validator = { pubkey: ssz.Bytes48, validatorIndex: json.ordinal };
const slotDuty = json.object({ ...validator, slot: json.ordinal });
const attesterDuty = json.object({
  ...validator,
  committeeIndex: json.ordinal,
  committeeLength: json.ordinal,
  committeesAtSlot: json.ordinal,
  validatorCommitteeIndex: json.ordinal,
  slot: json.ordinal,
});
const syncDuty = json.object({ ...validator, validatorSyncCommitteeIndices: json.array(json.ordinal) });

/** To propose, or to vote on the payload. */
export type SlotDuty = json.Decoded<typeof slotDuty>;
export type AttesterDuty = json.Decoded<typeof attesterDuty>;
export type SyncDuty = json.Decoded<typeof syncDuty>;

export type DutyKind = "attester" | "proposer" | "payload";

/**
 * The duties of `epoch` are decided by the last block before the epoch that this gives: their dependent root.
 * Proposers and payload committees are known an epoch ahead only once the state holds their lookahead.
 */
export function decidingEpoch(spec: Spec, kind: DutyKind, epoch: number): number {
  const before = Math.max(0, epoch - spec.preset.MIN_SEED_LOOKAHEAD);
  const { hasProposerLookahead, hasSeparatePayload } = spec.traitsAt(spec.startSlot(before));
  return { attester: true, proposer: hasProposerLookahead, payload: hasSeparatePayload }[kind] ? before : epoch;
}

const epoch = { epoch: required(json.ordinal) };
const indices = jsonBody(json.array(json.ordinal, LIMITS.validatorIds));
const dependent = metadata("dependentRoot", "executionOptimistic");
const slotDuties = jsonResponse(json.array(slotDuty), dependent);
const selection = { validatorIndex: json.ordinal, slot: json.ordinal, selectionProof: ssz.Bytes96 };
const committeeSelections = json.array(json.object(selection), LIMITS.signedMessages);
const syncSelections = json.array(
  json.object({ ...selection, subcommitteeIndex: json.ordinal }),
  LIMITS.signedMessages,
);

export const dutyRoutes = {
  getAttesterDuties: post(
    "/eth/v1/validator/duties/attester/{epoch}",
    epoch,
    indices,
    longListResponse(attesterDuty, dependent),
  ),
  getProposerDuties: get("/eth/v1/validator/duties/proposer/{epoch}", epoch, slotDuties),
  getProposerDutiesV2: get("/eth/v2/validator/duties/proposer/{epoch}", epoch, slotDuties),
  getSyncCommitteeDuties: post(
    "/eth/v1/validator/duties/sync/{epoch}",
    epoch,
    indices,
    jsonResponse(json.array(syncDuty), metadata("executionOptimistic")),
  ),
  getPtcDuties: post("/eth/v1/validator/duties/ptc/{epoch}", epoch, indices, slotDuties),
  getLiveness: post(
    "/eth/v1/validator/liveness/{epoch}",
    epoch,
    jsonBody(json.array(ssz.Uint64, LIMITS.validatorIds)),
    longListResponse(json.object({ index: ssz.Uint64, isLive: json.bool }), noMetadata),
  ),
  /** Only the middleware of a distributed validator answers these two. */
  submitBeaconCommitteeSelections: post(
    "/eth/v1/validator/beacon_committee_selections",
    {},
    jsonBody(committeeSelections),
    jsonResponse(committeeSelections, noMetadata),
  ),
  submitSyncCommitteeSelections: post(
    "/eth/v1/validator/sync_committee_selections",
    {},
    jsonBody(syncSelections),
    jsonResponse(syncSelections, noMetadata),
  ),
};
