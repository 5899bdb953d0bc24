import type { Logger } from "pino";
import type { EngineError, EngineFailure, EngineStatus } from "../engine.ts";
import type { EngineMetrics } from "./metrics.ts";

/** The keys are metric labels; the words are for the slot line. */
const CONDITIONS = {
  unknown: undefined,
  ready: undefined,
  syncing: "syncing",
  slow: "slow",
  unreachable: "down",
  timeout: "not answering",
  unauthorized: "wrong JWT secret",
  wrong_chain: "on another chain",
  malformed: "unusable answers",
} as const;

type Condition = keyof typeof CONDITIONS;

/** What is known of one execution client's condition. Each change is logged, once. */
export class EngineHealth {
  /** Its latest verdict did not come in time. Answers to lighter calls do not change this. */
  isStalled = false;
  private failure: Exclude<EngineFailure, "refused"> | undefined;
  private isSlow = false;
  private isSyncing = false;
  private condition: Condition = "unknown";

  constructor(
    private readonly endpoint: string,
    private readonly logger: Logger,
    private readonly metrics: EngineMetrics,
  ) {}

  get status(): EngineStatus {
    if (this.condition === "unknown") return "unknown";
    return this.failure === undefined ? "online" : "offline";
  }

  get trouble(): string | undefined {
    return CONDITIONS[this.condition];
  }

  answered({ isSlow = this.isSlow, isSyncing = this.isSyncing } = {}): void {
    this.failure = undefined;
    this.isSlow = isSlow;
    this.isSyncing = isSyncing;
    const condition = isSlow || this.isStalled ? "slow" : isSyncing ? "syncing" : "ready";
    if (!this.changeTo(condition)) return;
    const subject = `The execution client at ${this.endpoint}`;
    if (condition === "ready") this.logger.info(`${subject} is online`);
    else if (condition === "syncing") this.logger.warn(`${subject} is syncing, and cannot verify blocks yet`);
    else this.logger.warn(`${subject} is slow to verify blocks, so duties may be late. Check its disk and load`);
  }

  failed({ failure, message }: EngineError): void {
    if (failure === "refused") {
      this.answered();
      return;
    }
    this.failure = failure;
    if (this.changeTo(failure)) this.logger.error(message);
  }

  private changeTo(next: Condition): boolean {
    if (next === this.condition) return false;
    this.condition = next;
    for (const condition of Object.keys(CONDITIONS)) {
      this.metrics.conditions.set({ endpoint: this.endpoint, condition }, Number(condition === next));
    }
    return true;
  }
}
