import type { ForkName, SlotClock, SlotDeadlines, Spec } from "@cresset/spec";
import type { Logger } from "pino";
import type { DutyReport } from "../duty-report.ts";
import type { ChainWatch } from "../nodes/chain-watch.ts";
import type { NodeSet } from "../nodes/node-set.ts";
import type { DutyName, Tally } from "../outcomes.ts";
import type { Roster } from "../schedule/roster.ts";
import type { SettingsSource } from "../settings/key-settings.ts";
import type { SlotSigner } from "../signing/slot-signer.ts";
import type { Selections } from "./selections.ts";

/** All that the duties of one slot work with. */
export interface SlotContext {
  readonly spec: Spec;
  readonly slotClock: SlotClock;
  readonly slot: number;
  readonly epoch: number;
  readonly fork: ForkName;
  readonly deadlines: SlotDeadlines;
  readonly nodes: NodeSet;
  readonly watch: ChainWatch;
  readonly signer: SlotSigner;
  readonly selections: Selections;
  readonly settings: SettingsSource;
  readonly report: DutyReport;
  readonly logger: Logger;
  /** Aborts when the slot's work has lost its worth, or the client stops. */
  readonly signal: AbortSignal;
  roster(): Promise<Roster>;
  /** Resolves `offset` milliseconds into the slot. */
  until(offset: number): Promise<void>;
  /** Runs a duty and reports its outcome. It never rejects: a duty that throws gives undefined. */
  perform<T>(duty: DutyName, work: (tally: Tally) => Promise<T>): Promise<T | undefined>;
}
