import { ssz } from "@cresset/spec";
import { get, post } from "../route.ts";
import * as json from "../wire/json.ts";
import { longListsResponse } from "../wire/long-lists.ts";
import { standing } from "../wire/metadata.ts";
import { required } from "../wire/parameters.ts";
import { bulk, jsonResponse } from "../wire/responses.ts";
import { chainId } from "./ids.ts";
import { validatorIds } from "./states.ts";

const block = { blockId: required(chainId) };
const blockRewards = json.object({
  proposerIndex: ssz.Uint64,
  total: ssz.Uint64,
  attestations: ssz.Uint64,
  syncAggregate: ssz.Uint64,
  proposerSlashings: ssz.Uint64,
  attesterSlashings: ssz.Uint64,
});
const voteReward = {
  head: json.signedAmount,
  target: json.signedAmount,
  source: json.signedAmount,
  inclusionDelay: json.optional(ssz.Uint64),
  inactivity: json.signedAmount,
};
const voteRewards = {
  idealRewards: json.object({ effectiveBalance: ssz.Uint64, ...voteReward }),
  totalRewards: json.object({ validatorIndex: json.ordinal, ...voteReward }),
};

export const rewardRoutes = {
  getBlockRewards: get("/eth/v1/beacon/rewards/blocks/{block_id}", block, jsonResponse(blockRewards, standing)),
  getSyncCommitteeRewards: post(
    "/eth/v1/beacon/rewards/sync_committee/{block_id}",
    block,
    validatorIds,
    jsonResponse(json.array(json.object({ validatorIndex: json.ordinal, reward: json.signedAmount })), standing),
  ),
  getAttestationsRewards: post(
    "/eth/v1/beacon/rewards/attestations/{epoch}",
    { epoch: required(json.ordinal) },
    validatorIds,
    bulk(longListsResponse(voteRewards, standing)),
  ),
};
