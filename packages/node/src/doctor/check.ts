import type { Status } from "@cresset/dashboard";
import type { KeySources } from "@cresset/validator";
import type { NodeOptions } from "../beacon-node.ts";
import type { Machine } from "./machine.ts";

export interface DoctorOptions extends Omit<NodeOptions, "stop" | "onFailure"> {
  /** The validator client's flags, for a machine that runs one too. */
  readonly keys?: KeySources;
  readonly proposerSettingsFile?: string;
  /** `--suggested-fee-recipient` as it was typed, since its letter case is a checksum. */
  readonly feeRecipientText?: string;
  readonly ntpServer?: { readonly host: string; readonly port: number };
}

export interface Finding {
  /** Fixed, for scripts. */
  readonly code: string;
  /** After an `error` the node does not start, or does not do its job. */
  readonly severity: "error" | "warning";
  readonly problem: string;
  readonly advice: string;
}

export interface Outcome {
  readonly findings: readonly Finding[];
  /** What was seen, or why nothing could be. */
  readonly note: string;
  readonly isSkipped?: boolean;
}

export interface Patient {
  readonly options: DoctorOptions;
  readonly machine: Machine;
  /** Whether a process holds the data folder. */
  readonly isRunning: boolean;
  /** What a node at the API's address says of itself. */
  readonly status: Status | undefined;
}

export type Check = (patient: Patient) => Promise<Outcome>;

export function error(code: string, problem: string, advice: string): Finding {
  return { code, severity: "error", problem, advice };
}

export function warning(code: string, problem: string, advice: string): Finding {
  return { code, severity: "warning", problem, advice };
}

export function skipped(note: string): Outcome {
  return { findings: [], note, isSkipped: true };
}

export function gib(bytes: number): string {
  return `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}
