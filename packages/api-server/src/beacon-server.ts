import {
  ApiError,
  type BeaconHandlers,
  beaconRoutes,
  bindRoutes,
  describeRoutes,
  type ListenOptions,
  type RunningServer,
  startServer,
} from "@cresset/api";
import { PayloadUnavailable, ProductionError, StateUnavailable, WorkRefused } from "@cresset/chain";
import { DamagedDataError, DiskFullError } from "@cresset/storage";
import type { FastifyInstance } from "fastify";
import { Counter, Histogram, type Registry } from "prom-client";
import { blobHandlers } from "./handlers/blobs.ts";
import { blockHandlers } from "./handlers/blocks.ts";
import { builderHandlers } from "./handlers/builders.ts";
import { configHandlers } from "./handlers/config.ts";
import { dutyHandlers } from "./handlers/duties.ts";
import { eventHandlers } from "./handlers/events.ts";
import { forkChoiceHandlers } from "./handlers/fork-choice.ts";
import { lightClientHandlers } from "./handlers/light-client.ts";
import { nodeHandlers } from "./handlers/node.ts";
import { operationHandlers } from "./handlers/operations.ts";
import { productionHandlers } from "./handlers/production.ts";
import { publishingHandlers } from "./handlers/publishing.ts";
import { retiredHandlers } from "./handlers/retired.ts";
import { rewardHandlers } from "./handlers/rewards.ts";
import { statePartHandlers } from "./handlers/state-parts.ts";
import { stateHandlers } from "./handlers/states.ts";
import { subscriptionHandlers } from "./handlers/subscriptions.ts";
import { voteHandlers } from "./handlers/votes.ts";
import type { BeaconApiParts } from "./parts.ts";

export function beaconHandlers(parts: BeaconApiParts): BeaconHandlers {
  const { chain } = parts;
  const current = {
    ...nodeHandlers(parts),
    ...configHandlers(chain),
    ...stateHandlers(chain),
    ...blockHandlers(chain),
    ...blobHandlers(chain),
    ...publishingHandlers(parts),
    ...dutyHandlers(parts),
    ...productionHandlers(parts),
    ...voteHandlers(parts),
    ...subscriptionHandlers(parts),
    ...operationHandlers(parts),
    ...statePartHandlers(chain),
    ...rewardHandlers(chain),
    ...lightClientHandlers(chain),
    ...forkChoiceHandlers(chain),
    ...eventHandlers(parts),
  };
  return { ...current, ...builderHandlers(parts, current.publishBlockV2), ...retiredHandlers(chain.spec, current) };
}

export function explain(error: unknown): ApiError | undefined {
  if (error instanceof ProductionError) return new ApiError(error.reason === "bad_request" ? 400 : 503, error.message);
  // Their own messages name the data folder, which is no business of a caller's.
  if (error instanceof DamagedDataError) return new ApiError(503, "This is damaged on disk, and is being mended");
  if (error instanceof DiskFullError) return new ApiError(503, "The node's disk is full");
  if (!(error instanceof StateUnavailable || error instanceof WorkRefused || error instanceof PayloadUnavailable))
    return undefined;
  return new ApiError(503, `The node cannot answer now: ${error.message}`);
}

function requestCounter(registry: Registry): (route: string, status: number, seconds: number) => void {
  const requests = new Counter({
    name: "cresset_api_requests_total",
    help: "Requests to the Beacon API, by operation and status code",
    labelNames: ["route", "status"],
    registers: [registry],
  });
  const durations = new Histogram({
    name: "cresset_api_request_seconds",
    help: "Time from a whole request to the end of its answer",
    labelNames: ["route"],
    buckets: [0.005, 0.025, 0.1, 0.5, 2, 10],
    registers: [registry],
  });
  return (route, status, seconds) => {
    requests.inc({ route, status });
    if (route !== "eventstream") durations.observe({ route }, seconds);
  };
}

/** Throws `ListenError` if the address, port or origin will not do. Close it before the chain. */
export function startBeaconApi(
  options: ListenOptions,
  parts: BeaconApiParts,
  addRoutes?: (app: FastifyInstance) => void,
): Promise<RunningServer> {
  const { chain, logger, registry } = parts;
  const binding = { logger, explain, onAnswered: requestCounter(registry) };
  const routes = beaconRoutes(chain.spec);
  let description: string | undefined;
  return startServer({ ...options, name: "Beacon API", flag: "--http", logger }, (app) => {
    bindRoutes(app, routes, beaconHandlers(parts), binding);
    addRoutes?.(app);
    app.get("/openapi.json", (_request, reply) => {
      const info = { title: "Cresset's Beacon API", version: parts.clientVersion.version };
      description ??= JSON.stringify(describeRoutes(routes, info));
      return reply.type("application/json").send(description);
    });
  });
}
