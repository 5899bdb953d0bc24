import { type ListenOptions, type RunningServer, startServer } from "@cresset/api";
import type { Logger } from "pino";
import type { Registry } from "prom-client";

/** Serves `/metrics` for Prometheus. Throws `ListenError` if the address, port or origin will not do. */
export function startMetricsServer(options: ListenOptions, registry: Registry, logger: Logger): Promise<RunningServer> {
  return startServer({ ...options, name: "metrics", flag: "--metrics", logger }, (app) => {
    app.get("/metrics", async (_request, reply) => {
      const text = await registry.metrics();
      return reply.type(registry.contentType).send(text);
    });
  });
}
