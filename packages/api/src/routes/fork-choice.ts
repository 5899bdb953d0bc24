import { ssz } from "@cresset/spec";
import { get } from "../route.ts";
import * as json from "../wire/json.ts";
import { noMetadata } from "../wire/metadata.ts";
import { bareResponse, jsonResponse } from "../wire/responses.ts";

const root = ssz.Bytes32;
const checkpoint = json.object({ epoch: json.ordinal, root });
const head = json.object({ root, slot: json.ordinal, executionOptimistic: json.bool });
const node = json.object({
  slot: json.ordinal,
  blockRoot: root,
  parentRoot: root,
  justifiedEpoch: json.ordinal,
  finalizedEpoch: json.ordinal,
  weight: ssz.Uint64,
  validity: json.oneOf(["valid", "invalid", "optimistic"]),
  executionBlockHash: root,
  extraData: json.optional(json.record),
});

export const forkChoiceRoutes = {
  getDebugChainHeadsV2: get("/eth/v2/debug/beacon/heads", {}, jsonResponse(json.array(head), noMetadata)),
  getDebugForkChoice: get(
    "/eth/v1/debug/fork_choice",
    {},
    bareResponse(
      json.object({
        justifiedCheckpoint: checkpoint,
        finalizedCheckpoint: checkpoint,
        forkChoiceNodes: json.array(node),
      }),
    ),
  ),
};
