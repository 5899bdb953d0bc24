import type { Duty } from "@cresset/chain";
import type { Cause } from "./causes.ts";

/** `payload` is a Gloas proposer's own. */
export type WatchedDuty = Duty | "payload";

export const WATCHED_DUTIES = [
  "attestation",
  "proposal",
  "payload",
  "sync_message",
  "payload_vote",
] as const satisfies WatchedDuty[];

export interface DutyResult {
  readonly duty: WatchedDuty;
  readonly slot: number;
  readonly validator: number;
  /** A `late` vote is in the chain, but after the next slot or for the wrong head, so it earns less. */
  readonly result: "done" | "late" | "missed";
  /** Absent if it is done. */
  readonly cause?: Cause;
}
