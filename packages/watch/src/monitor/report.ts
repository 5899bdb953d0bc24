// What the operator sees of the results: logs, metrics, and the latest of each validator for the dashboard.
import { type Chain, liveGauges } from "@cresset/chain";
import type { Logger } from "pino";
import { Counter, Gauge, type Registry } from "prom-client";
import { stageOf } from "../stage.ts";
import { CAUSES } from "./causes.ts";
import { type DutyResult, WATCHED_DUTIES } from "./results.ts";
import type { WatchList } from "./watch-list.ts";

/** Only the first that are watched get series of their own, whatever their number grows to. */
const LABELLED_VALIDATORS = 64;
const RESULTS_PER_VALIDATOR = 12;
const LAPSES_KEPT = 64;
const VALIDATORS_IN_LOG = 8;

/** Validators whose duty of one slot fell short in the same way. */
export interface Lapse extends Omit<DutyResult, "validator"> {
  readonly count: number;
  /** The first few. */
  readonly validators: readonly number[];
}

function firstOf<Item>(items: Iterable<Item>, count: number): Item[] {
  const first: Item[] = [];
  for (const item of items) if (first.push(item) === count) break;
  return first;
}

export class Report {
  /** Newest last. */
  readonly lapses: Lapse[] = [];
  private readonly recent = new Map<number, DutyResult[]>();
  private readonly duties: Counter<"duty" | "result">;
  private readonly causes: Counter<"duty" | "cause">;
  private readonly lapsesByValidator: Counter<"validator">;

  constructor(
    private readonly chain: Chain,
    private readonly list: WatchList,
    private readonly logger: Logger,
    registry: Registry,
  ) {
    const registers = [registry];
    this.duties = new Counter({
      name: "cresset_monitor_duties_total",
      help: "Watched validators' duties, as done, late or missed",
      labelNames: ["duty", "result"],
      registers,
    });
    this.causes = new Counter({
      name: "cresset_monitor_lapses_total",
      help: "Late and missed duties, by cause",
      labelNames: ["duty", "cause"],
      registers,
    });
    this.lapsesByValidator = new Counter({
      name: "cresset_monitor_validator_lapses_total",
      help: `Late and missed duties of each of the first ${LABELLED_VALIDATORS} watched validators`,
      labelNames: ["validator"],
      registers,
    });
    // A counter that first appears at 1 shows no increase.
    for (const duty of WATCHED_DUTIES) {
      for (const result of duty === "attestation" ? ["done", "late", "missed"] : ["done", "missed"])
        this.duties.inc({ duty, result }, 0);
      for (const cause of Object.keys(CAUSES)) this.causes.inc({ duty, cause }, 0);
    }
    const validators: Gauge<"status"> = new Gauge({
      name: "cresset_monitor_validators",
      help: "Watched validators, by status",
      labelNames: ["status"],
      registers,
      collect: () => {
        for (const [status, count] of Object.entries(this.census())) validators.set({ status }, count);
      },
    });
    const balances: Gauge<"validator"> = new Gauge({
      name: "cresset_monitor_validator_balance_gwei",
      help: `The balance of each of the first ${LABELLED_VALIDATORS} watched validators`,
      labelNames: ["validator"],
      registers,
      collect: () => {
        for (const validator of this.labelled) balances.set({ validator }, this.balanceOf(validator));
      },
    });
    liveGauges(registry)(
      "cresset_monitor_balance_gwei",
      "The balance of all watched validators",
      () => this.totalBalance,
    );
  }

  get totalBalance(): number {
    return [...this.list.all.keys()].reduce((total, validator) => total + this.balanceOf(validator), 0);
  }

  /** In Gwei. After a re-org, the head may lack a validator that is watched. */
  balanceOf(validator: number): number {
    const { balances } = this.chain.head.state;
    return validator < balances.length ? Number(balances.getExact(validator)) : 0;
  }

  statusOf(validator: number): "pending" | "active" | "exited" | "slashed" {
    const { state } = this.chain.head;
    if (validator >= state.validators.length) return "pending";
    if (state.validators.isSlashed(validator)) return "slashed";
    const stage = stageOf(state, validator, state.epoch);
    return stage === "withdrawable" ? "exited" : stage;
  }

  census(): Record<ReturnType<Report["statusOf"]> | "unknown", number> {
    const counts = { unknown: this.list.unknownKeys, pending: 0, active: 0, exited: 0, slashed: 0 };
    for (const validator of this.list.all.keys()) counts[this.statusOf(validator)]++;
    return counts;
  }

  /** Oldest first, without the sync messages and payload votes that were done: those come with nearly every slot. */
  resultsOf(validator: number): readonly DutyResult[] {
    return this.recent.get(validator) ?? [];
  }

  add(results: readonly DutyResult[]): void {
    const labelled = new Set(this.labelled);
    const groups = new Map<string, DutyResult[]>();
    for (const each of results) {
      const { duty, slot, validator, result, cause } = each;
      this.duties.inc({ duty, result });
      if (labelled.has(validator)) this.lapsesByValidator.inc({ validator }, Number(cause !== undefined));
      if (cause !== undefined || (duty !== "sync_message" && duty !== "payload_vote")) {
        const latest = [...this.resultsOf(validator), each].sort((left, right) => left.slot - right.slot);
        this.recent.set(validator, latest.slice(-RESULTS_PER_VALIDATOR));
      }
      if (cause === undefined) continue;
      this.causes.inc({ duty, cause });
      const key = `${duty} ${slot} ${result} ${cause}`;
      if (!groups.get(key)?.push(each)) groups.set(key, [each]);
    }
    for (const group of groups.values()) this.addLapse(group);
  }

  private get labelled(): number[] {
    return firstOf(this.list.all.keys(), LABELLED_VALIDATORS);
  }

  private addLapse(group: readonly DutyResult[]): void {
    const [{ duty, slot, result, cause = "unknown" }] = group;
    const validators = group.slice(0, VALIDATORS_IN_LOG).map(({ validator }) => validator);
    if (this.lapses.push({ duty, slot, result, cause, count: group.length, validators }) > LAPSES_KEPT)
      this.lapses.shift();
    const fields = { duty, slot, cause, count: group.length, validators: validators.join() };
    this.logger.warn(fields, `A duty was ${result}: ${CAUSES[cause]}`);
  }
}
