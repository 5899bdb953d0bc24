// What the operator sees of the client's work: metrics, a warning for each failed duty, and a line an epoch.
import type { Logger } from "pino";
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { HEALTHS } from "./nodes/node-link.ts";
import type { NodeSet } from "./nodes/node-set.ts";
import { DUTY_NAMES, type DutyName, type DutyOutcome } from "./outcomes.ts";
import { KEY_STATES, type Keyring } from "./signing/keyring.ts";

export interface ReportParts {
  readonly keyring: Keyring;
  readonly nodes: NodeSet;
  readonly logger: Logger;
  readonly registry: Registry;
}

type Totals = Partial<Record<DutyName | "failed", number>>;

function addGauges({ keyring, nodes, registry }: ReportParts): void {
  new Gauge({
    name: "cresset_validator_keys",
    help: "Keys by whether they sign, or else why not",
    labelNames: ["state"],
    registers: [registry],
    collect(): void {
      for (const state of KEY_STATES) this.set({ state }, keyring.keysIn(state).length);
    },
  });
  new Gauge({
    name: "cresset_validator_beacon_node_health",
    help: "1 for the health that each beacon node has",
    labelNames: ["node", "health"],
    registers: [registry],
    collect(): void {
      for (const { name, health: actual } of nodes.all) {
        for (const health of HEALTHS) this.set({ node: name, health }, Number(health === actual));
      }
    },
  });
  new Gauge({
    name: "cresset_validator_beacon_node_outvoted",
    help: "1 while a beacon node disagrees with the quorum",
    labelNames: ["node"],
    registers: [registry],
    collect(): void {
      for (const { name, isOutvoted } of nodes.all) this.set({ node: name }, Number(isOutvoted));
    },
  });
  new Counter({
    name: "cresset_validator_slashing_refusals_total",
    help: "Blocks and votes that slashing protection refused",
    registers: [registry],
    collect(): void {
      this.reset();
      this.inc(keyring.protection.refusals);
    },
  });
}

export class DutyReport {
  readonly voteSeconds: Histogram;
  private readonly messages: Counter<"duty" | "result">;
  private readonly totalsByEpoch = new Map<number, Totals>();

  constructor(private readonly parts: ReportParts) {
    const registers = [parts.registry];
    this.messages = new Counter({
      name: "cresset_validator_duties_total",
      help: "Messages that our validators published or failed to publish",
      labelNames: ["duty", "result"],
      registers,
    });
    for (const duty of DUTY_NAMES) for (const result of ["published", "failed"]) this.messages.inc({ duty, result }, 0);
    this.voteSeconds = new Histogram({
      name: "cresset_validator_vote_seconds",
      help: "From a slot's attestation data until a node has taken its last vote",
      buckets: [0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2],
      registers,
    });
    addGauges(parts);
  }

  /** A duty gets one line a slot, however many validators failed at it. */
  add(epoch: number, { duty, slot, published, failures }: DutyOutcome): void {
    const { logger } = this.parts;
    this.messages.inc({ duty, result: "published" }, published);
    this.messages.inc({ duty, result: "failed" }, failures.length);
    const totals = this.totalsByEpoch.get(epoch) ?? {};
    totals[duty] = (totals[duty] ?? 0) + published;
    totals.failed = (totals.failed ?? 0) + failures.length;
    this.totalsByEpoch.set(epoch, totals);
    if (failures.length > 0) {
      logger.warn({ duty, slot, published, failed: failures.length, reason: failures[0] }, "A duty failed");
    } else if (published > 0) {
      logger.debug({ duty, slot, published }, "Did a duty");
    }
  }

  summarize(epoch: number, validators: number): void {
    const { keyring, nodes, logger } = this.parts;
    const totals = this.totalsByEpoch.get(epoch) ?? {};
    for (const each of this.totalsByEpoch.keys()) if (each !== epoch + 1) this.totalsByEpoch.delete(each);
    const waiting = KEY_STATES.slice(1).map((state) => [state, keyring.keysIn(state).length || undefined]);
    const summary = {
      epoch,
      keys: keyring.held.size,
      ...Object.fromEntries(waiting),
      validators,
      blocks: totals.proposal ?? 0,
      votes: totals.attestation ?? 0,
      aggregates: totals.aggregate ?? 0,
      syncMessages: totals.sync_message || undefined,
      payloadVotes: totals.payload_vote || undefined,
      failed: totals.failed ?? 0,
      syncedNodes: `${nodes.all.filter(({ health }) => health === "synced").length}/${nodes.all.length}`,
    };
    logger.info(summary, "Epoch summary");
  }
}
