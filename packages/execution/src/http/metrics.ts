import { Counter, Gauge, Histogram, type Registry } from "prom-client";

/** Shared by all of a node's execution clients. */
export class EngineMetrics {
  readonly durations: Histogram<"endpoint" | "method">;
  readonly failures: Counter<"endpoint" | "method" | "failure">;
  readonly conditions: Gauge<"endpoint" | "condition">;

  constructor(registry: Registry) {
    const registers = [registry];
    this.durations = new Histogram({
      name: "cresset_engine_request_seconds",
      help: "Time taken by calls to an execution client",
      labelNames: ["endpoint", "method"],
      buckets: [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2, 4, 8],
      registers,
    });
    this.failures = new Counter({
      name: "cresset_engine_failures_total",
      help: "Calls to an execution client that gave no usable answer",
      labelNames: ["endpoint", "method", "failure"],
      registers,
    });
    this.conditions = new Gauge({
      name: "cresset_engine_condition",
      help: "1 for the condition that an execution client is in",
      labelNames: ["endpoint", "condition"],
      registers,
    });
  }
}
