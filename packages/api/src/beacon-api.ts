import type { Spec } from "@cresset/spec";
import { type ClientOptions, createClient } from "./http/client.ts";
import type { ClientOf, HandlersOf } from "./route.ts";
import { blobRoutes } from "./routes/blobs.ts";
import { blockRoutes } from "./routes/blocks.ts";
import { configRoutes } from "./routes/config.ts";
import { dutyRoutes } from "./routes/duties.ts";
import { eventRoutes } from "./routes/events.ts";
import { forkChoiceRoutes } from "./routes/fork-choice.ts";
import { lightClientRoutes } from "./routes/light-client.ts";
import { nodeRoutes } from "./routes/node.ts";
import { operationRoutes } from "./routes/operations.ts";
import { productionRoutes } from "./routes/production.ts";
import { retiredRoutes } from "./routes/retired.ts";
import { rewardRoutes } from "./routes/rewards.ts";
import { statePartRoutes } from "./routes/state-parts.ts";
import { stateRoutes } from "./routes/states.ts";
import { subscriptionRoutes } from "./routes/subscriptions.ts";
import { voteRoutes } from "./routes/votes.ts";

/** Each route has the name of its operation in the contract. */
export function beaconRoutes(spec: Spec) {
  return {
    ...nodeRoutes,
    ...configRoutes(spec),
    ...stateRoutes(spec),
    ...blockRoutes(spec),
    ...blobRoutes(spec),
    ...dutyRoutes,
    ...productionRoutes(spec),
    ...voteRoutes(spec),
    ...subscriptionRoutes,
    ...operationRoutes(spec),
    ...statePartRoutes(spec),
    ...rewardRoutes,
    ...lightClientRoutes(spec),
    ...forkChoiceRoutes,
    ...retiredRoutes(spec),
    ...eventRoutes(spec),
  };
}

export type BeaconRoutes = ReturnType<typeof beaconRoutes>;
export type BeaconHandlers = HandlersOf<BeaconRoutes>;
export type BeaconClient = ClientOf<BeaconRoutes>;

export function createBeaconClient(spec: Spec, options: ClientOptions): BeaconClient {
  return createClient(beaconRoutes(spec), options);
}
