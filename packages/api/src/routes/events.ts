import { ssz } from "@cresset/spec";
import { get } from "../route.ts";
import { type EventOf, eventResponse } from "../wire/event-stream.ts";
import * as json from "../wire/json.ts";
import { list } from "../wire/parameters.ts";

const root = ssz.Bytes32;
const slot = json.ordinal;
const executionOptimistic = json.bool;
const head = { slot, block: root, state: root, epochTransition: json.bool };

const TOPICS = {
  head: json.object({ ...head, previousDutyDependentRoot: root, currentDutyDependentRoot: root, executionOptimistic }),
  head_v2: json.object({
    version: json.forkName,
    data: json.object({
      ...head,
      payloadStatus: json.oneOf(["empty", "full"]),
      currentEpochDependentRoot: root,
      nextEpochDependentRoot: root,
      executionOptimistic,
    }),
  }),
  block: json.object({ slot, block: root, executionOptimistic }),
  finalized_checkpoint: json.object({ block: root, state: root, epoch: json.ordinal, executionOptimistic }),
  chain_reorg: json.object({
    slot,
    depth: json.ordinal,
    oldHeadBlock: root,
    newHeadBlock: root,
    oldHeadState: root,
    newHeadState: root,
    epoch: json.ordinal,
    executionOptimistic,
  }),
  execution_payload: json.object({
    slot,
    builderIndex: ssz.Uint64,
    blockHash: root,
    blockRoot: root,
    executionOptimistic,
  }),
  execution_payload_available: json.object({ slot, blockRoot: root }),
  data_column_sidecar: json.object({ blockRoot: root, index: json.ordinal, slot }),
  blob_sidecar: json.object({
    blockRoot: root,
    index: json.ordinal,
    slot,
    kzgCommitment: ssz.Bytes48,
    versionedHash: ssz.Bytes32,
  }),
};

export type EventTopic = keyof typeof TOPICS;
export type BeaconEvent = EventOf<typeof TOPICS>;
export type EventData<Topic extends EventTopic> = json.Decoded<(typeof TOPICS)[Topic]>;

const topic = json.oneOf(Object.keys(TOPICS) as EventTopic[]);

export const eventRoutes = {
  /** The call returns once the stream is open. Abort its signal to close it. */
  eventstream: get("/eth/v1/events", { topics: list(topic) }, eventResponse(TOPICS)),
};
