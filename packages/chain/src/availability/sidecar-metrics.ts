import type { Verdict } from "@cresset/spec";
import type { Sidecar } from "@cresset/state-transition";
import { Counter, Histogram, type Registry } from "prom-client";

export class SidecarMetrics {
  readonly gossipSeconds: Histogram;
  readonly inclusionSeconds: Histogram;
  readonly cellProofSeconds: Histogram;
  readonly buildSeconds: Histogram;
  readonly rebuildSeconds: Histogram;
  readonly rebuiltColumns: Counter;
  readonly poolRequests: Counter;
  readonly poolAnswers: Counter;
  readonly poolSeconds: Histogram;
  private readonly columns: Counter;
  private readonly validColumns: Counter;
  private readonly verdicts: Counter<"kind" | "source" | "verdict" | "rule">;

  constructor(registry: Registry) {
    const registers = [registry];
    const counter = (name: string, help: string): Counter => new Counter({ name, help, registers });
    const seconds = (name: string, help: string): Histogram =>
      new Histogram({ name, help, registers, buckets: [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2, 4, 12] });
    this.gossipSeconds = seconds(
      "beacon_data_column_sidecar_gossip_verification_seconds",
      "Time taken to judge a column from gossip",
    );
    this.inclusionSeconds = seconds(
      "beacon_data_column_sidecar_inclusion_proof_verification_seconds",
      "Time taken to check a column's inclusion proof",
    );
    this.cellProofSeconds = seconds(
      "beacon_kzg_verification_data_column_batch_seconds",
      "Time taken to check a column's KZG proofs, with the wait for its batch",
    );
    this.buildSeconds = seconds(
      "beacon_data_column_sidecar_computation_seconds",
      "Time taken to make a block's columns from its blobs",
    );
    this.rebuildSeconds = seconds(
      "beacon_data_availability_reconstruction_time_seconds",
      "Time taken to rebuild a block's columns from half of them",
    );
    this.rebuiltColumns = counter("beacon_data_availability_reconstructed_columns_total", "Columns that were rebuilt");
    this.poolRequests = counter(
      "beacon_engine_getBlobsV2_requests_total",
      "Requests for blobs with cell proofs from the engine's pool, by V2 or V3",
    );
    this.poolAnswers = counter(
      "beacon_engine_getBlobsV2_responses_total",
      "Requests to the engine's pool that gave every blob",
    );
    this.poolSeconds = seconds(
      "beacon_engine_getBlobsV2_request_duration_seconds",
      "Time taken by requests to the engine's pool",
    );
    this.columns = counter("beacon_data_column_sidecar_processing_requests_total", "Columns judged from gossip");
    this.validColumns = counter(
      "beacon_data_column_sidecar_processing_successes_total",
      "Columns from gossip that were accepted",
    );
    this.verdicts = new Counter({
      name: "cresset_sidecar_verdicts_total",
      help: "Columns and blob sidecars by source, verdict and the rule that decided it",
      labelNames: ["kind", "source", "verdict", "rule"],
      registers,
    });
  }

  count(sidecar: Sidecar, source: string, verdict: Verdict<unknown>): void {
    const kind = "blob" in sidecar ? "blob" : "column";
    const rule = verdict.kind === "accept" ? "" : verdict.kind === "wait" ? verdict.until.kind : verdict.rule;
    this.verdicts.inc({ kind, source, verdict: verdict.kind, rule });
    if (kind !== "column" || source !== "gossip") return;
    this.columns.inc();
    if (verdict.kind === "accept") this.validColumns.inc();
  }
}
