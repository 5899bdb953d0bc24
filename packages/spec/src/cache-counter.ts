import { Counter, type Registry } from "prom-client";

const METRIC = "cresset_cache_lookups_total";

export type CacheName =
  | "attestation_data"
  | "block_states"
  | "checkpoint_states"
  | "committees"
  | "deposit_signatures"
  | "proposers"
  | "shufflings"
  | "skipped_slot_states"
  | "subnet_duties";

/** One cache's hits and misses. A caller that joins a computation under way is a hit. */
export class CacheCounter {
  hits = 0;
  misses = 0;

  constructor(
    readonly cache: CacheName,
    registry?: Registry,
  ) {
    if (registry !== undefined) this.reportTo(registry);
  }

  count(isHit: boolean): void {
    if (isHit) this.hits++;
    else this.misses++;
  }

  reportTo(registry: Registry): void {
    const known = registry.getSingleMetric(METRIC);
    const metric = known instanceof CacheLookups ? known : new CacheLookups(registry);
    metric.sources.add(this);
  }
}

/** Read at each scrape, since labelling a count costs more than most of the lookups do. */
class CacheLookups extends Counter<"cache" | "result"> {
  readonly sources = new Set<CacheCounter>();

  constructor(registry: Registry) {
    super({
      name: METRIC,
      help: "Lookups in each cache, as hits and misses",
      labelNames: ["cache", "result"],
      registers: [registry],
      collect: () => this.read(),
    });
  }

  private read(): void {
    this.reset();
    for (const { cache, hits, misses } of this.sources) {
      this.inc({ cache, result: "hit" }, hits);
      this.inc({ cache, result: "miss" }, misses);
    }
  }
}
