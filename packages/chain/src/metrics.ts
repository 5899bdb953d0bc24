import type { ForkChoice } from "@cresset/fork-choice";
import { CacheCounter, narrow, type Verdict } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { activeIndicesAt } from "@cresset/state-transition";
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { ChainHead, Source } from "./events.ts";

export type MessageKind = "block" | "payload";

const byRegistry = new WeakMap<Registry, ChainMetrics>();

export class ChainMetrics {
  readonly reorgs: Counter;
  readonly stateCacheMisses: Counter;
  readonly replayedBlocks: Counter;
  readonly blockStates: CacheCounter;
  readonly checkpointStates: CacheCounter;
  readonly skippedSlotStates: CacheCounter;
  private readonly verdicts: Counter<"kind" | "source" | "verdict" | "rule">;
  private readonly importSeconds: Histogram<"kind">;

  /** A start that has failed and is tried again finds its metrics registered. */
  static of(registry: Registry): ChainMetrics {
    const metrics = byRegistry.get(registry) ?? new ChainMetrics(registry);
    byRegistry.set(registry, metrics);
    return metrics;
  }

  private constructor(private readonly registry: Registry) {
    const registers = [registry];
    const counter = (name: string, help: string): Counter => new Counter({ name, help, registers });
    this.reorgs = counter("beacon_reorgs_total", "Changes of head to a block that does not descend from the last");
    this.stateCacheMisses = counter("cresset_state_cache_misses_total", "States that had to be computed or loaded");
    this.replayedBlocks = counter("cresset_replayed_blocks_total", "Blocks applied again to rebuild a state");
    this.blockStates = new CacheCounter("block_states", registry);
    this.checkpointStates = new CacheCounter("checkpoint_states", registry);
    this.skippedSlotStates = new CacheCounter("skipped_slot_states", registry);
    this.verdicts = new Counter({
      name: "cresset_import_verdicts_total",
      help: "Blocks and payloads by source, verdict and the rule that decided it",
      labelNames: ["kind", "source", "verdict", "rule"],
      registers,
    });
    this.importSeconds = new Histogram({
      name: "cresset_import_seconds",
      help: "Time from receiving a block or payload to the head that follows from it",
      labelNames: ["kind"],
      buckets: [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8],
      registers,
    });
  }

  countImport(kind: MessageKind, source: Source, verdict: Verdict<unknown>, seconds: number): void {
    const rule = verdict.kind === "accept" ? "" : verdict.kind === "wait" ? verdict.until.kind : verdict.rule;
    this.verdicts.inc({ kind, source, verdict: verdict.kind, rule });
    if (verdict.kind === "accept") this.importSeconds.observe({ kind }, seconds);
  }

  /** Adds the gauges, which are read at each scrape. */
  observe(forkChoice: ForkChoice, head: () => ChainHead): void {
    const state = (): BeaconState => head().state;
    this.gauge("beacon_head_slot", "Slot of the head block", () => head().slot);
    this.gauge("beacon_finalized_epoch", "Finalized epoch in the head state", () =>
      narrow(state().finalizedCheckpoint.epoch),
    );
    this.gauge("beacon_current_justified_epoch", "Current justified epoch in the head state", () =>
      narrow(state().currentJustifiedCheckpoint.epoch),
    );
    this.gauge("beacon_previous_justified_epoch", "Previous justified epoch in the head state", () =>
      narrow(state().previousJustifiedCheckpoint.epoch),
    );
    this.gauge(
      "beacon_current_active_validators",
      "Active validators in the head state",
      () => activeIndicesAt(state(), state().epoch).length,
    );
    this.gauge("beacon_processed_deposits_total", "The head state's eth1_deposit_index", () =>
      narrow(state().eth1DepositIndex),
    );
    this.gauge("cresset_head_optimistic", "1 while the engine has not verified the head", () =>
      Number(head().optimistic),
    );
    this.gauge("cresset_fork_choice_blocks", "Blocks in fork choice", () => forkChoice.blocks.length);
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({ name, help, registers: [this.registry], collect: () => gauge.set(read()) });
  }
}
