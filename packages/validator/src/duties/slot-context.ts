import type { BeaconClient } from "@cresset/api";
import type { ForkName, SlotDeadlines, Spec } from "@cresset/spec";
import type { ChainWatch } from "../chain-watch.ts";
import type { DutyName, Tally } from "../outcomes.ts";
import type { Roster } from "../roster.ts";
import type { SlotSigner } from "../signing.ts";

/** Votes leave in batches of this many, so that the first are on their way while the last are being signed. */
export const VOTES_PER_REQUEST = 128;

/** All that the duties of one slot work with. */
export interface SlotContext {
  readonly spec: Spec;
  readonly slot: number;
  readonly epoch: number;
  readonly fork: ForkName;
  readonly deadlines: SlotDeadlines;
  readonly api: BeaconClient;
  readonly signer: SlotSigner;
  readonly watch: ChainWatch;
  /** Aborts when the slot's work has lost its worth, or the client stops. */
  readonly signal: AbortSignal;
  roster(): Promise<Roster>;
  /** Resolves `offset` milliseconds into the slot. */
  until(offset: number): Promise<void>;
  /** Runs a duty and reports its outcome. It never rejects: a duty that throws gives undefined. */
  perform<T>(duty: DutyName, work: (tally: Tally) => Promise<T>): Promise<T | undefined>;
}
