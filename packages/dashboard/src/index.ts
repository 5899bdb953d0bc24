export type { DashboardParts } from "./parts.ts";
export { dashboardRoutes } from "./routes.ts";
export { type Problem, STATUS_PATH, type Status } from "./status.ts";
