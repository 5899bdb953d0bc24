import type { SignatureVerifier } from "@cresset/crypto";
import type { ForkChoice } from "@cresset/fork-choice";
import type { SlotClock, Spec } from "@cresset/spec";
import type { SharedCaches } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { AnchorRecord } from "./anchor.ts";
import type { ChainEvents } from "./events.ts";
import type { EnginePayloads } from "./history/engine-payloads.ts";
import type { ChainMetrics } from "./metrics.ts";
import type { States } from "./states/states.ts";
import type { Retention } from "./upkeep/retention.ts";

/** What every part of the chain may read. */
export interface ChainContext {
  readonly spec: Spec;
  readonly clock: SlotClock;
  readonly anchor: AnchorRecord;
  readonly store: ChainStore;
  readonly retention: Retention;
  readonly payloads: EnginePayloads;
  readonly caches: SharedCaches;
  readonly forkChoice: ForkChoice;
  readonly states: States;
  readonly verifier: SignatureVerifier;
  readonly events: ChainEvents;
  readonly metrics: ChainMetrics;
  /** How large the caches may be, as a multiple of their default. */
  readonly cacheScale: number;
  readonly log: Logger;
  /** Aborts when the chain closes. */
  readonly closing: AbortSignal;
}
