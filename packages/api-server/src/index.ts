export { startBeaconApi } from "./beacon-server.ts";
export { startMetricsServer } from "./metrics-server.ts";
export type { ApiNetwork, ApiSync, BeaconApiParts } from "./parts.ts";
