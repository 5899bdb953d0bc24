import { Counter, Gauge, type Registry } from "prom-client";
import type { Activity } from "./calls.ts";

export interface DiscoveryMetrics {
  readonly candidates: Counter;
  report(activity: Activity): void;
}

export function registerDiscoveryMetrics(registry: Registry): DiscoveryMetrics {
  const registers = [registry];
  const table = new Gauge({ name: "cresset_discovery_table_nodes", help: "Live nodes in our table", registers });
  const queries = new Counter({ name: "cresset_discovery_queries_total", help: "Nodes asked for others", registers });
  const dropped = new Counter({
    name: "cresset_discovery_dropped_packets_total",
    help: "Packets that were not handled, by reason",
    labelNames: ["reason"],
    registers,
  });
  return {
    candidates: new Counter({ name: "cresset_discovery_candidates_total", help: "Nodes offered to dial", registers }),
    report(activity): void {
      table.set(activity.tableSize);
      queries.inc(activity.queries);
      for (const [reason, count] of Object.entries(activity.dropped)) dropped.inc({ reason }, count);
    },
  };
}
