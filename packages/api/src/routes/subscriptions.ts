// How a validator client tells its node which subnets its duties are on.
import { LIMITS } from "../limits.ts";
import { post } from "../route.ts";
import { jsonBody } from "../wire/bodies.ts";
import * as json from "../wire/json.ts";
import { emptyResponse } from "../wire/responses.ts";

const committeeSubscription = json.object({
  validatorIndex: json.ordinal,
  committeeIndex: json.ordinal,
  committeesAtSlot: json.ordinal,
  slot: json.ordinal,
  isAggregator: json.bool,
});
const syncSubscription = json.object({
  validatorIndex: json.ordinal,
  syncCommitteeIndices: json.array(json.ordinal),
  /** The first epoch without the duty. */
  untilEpoch: json.ordinal,
});

export type CommitteeSubscription = json.Decoded<typeof committeeSubscription>;

export const subscriptionRoutes = {
  prepareBeaconCommitteeSubnet: post(
    "/eth/v1/validator/beacon_committee_subscriptions",
    {},
    jsonBody(json.array(committeeSubscription, LIMITS.validatorIds)),
    emptyResponse,
  ),
  prepareSyncCommitteeSubnets: post(
    "/eth/v1/validator/sync_committee_subscriptions",
    {},
    jsonBody(json.array(syncSubscription, LIMITS.validatorIds)),
    emptyResponse,
  ),
};
