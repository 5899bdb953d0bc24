import type { Hex, KeySummer, SignatureVerifier } from "@cresset/crypto";
import type { ExecutionEngine } from "@cresset/execution";
import type { Clock, Spec } from "@cresset/spec";
import type { SharedCaches } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { DataAvailability } from "./availability/availability.ts";
import type { PayloadSource } from "./history/engine-payloads.ts";
import type { Retention } from "./upkeep/retention.ts";

export const DEFAULT_SAFE_SLOTS_TO_IMPORT_OPTIMISTICALLY = 128;

export interface ChainOptions {
  readonly spec: Spec;
  readonly clock: Clock;
  /** Stays the caller's, who closes it after the chain. */
  readonly store: ChainStore;
  readonly caches: SharedCaches;
  /** Must read the key table of `caches`. */
  readonly verifier: SignatureVerifier;
  /** For signatures that are checked ahead of need. By default, `verifier`. */
  readonly backgroundVerifier?: SignatureVerifier;
  /** Sums each slot's committees ahead. It must read the same key table. Without one, every aggregate is summed whole. */
  readonly keySummer?: KeySummer;
  /** Without one, no block or envelope that has a payload is imported. */
  readonly engine?: ExecutionEngine;
  /** Where old transactions come from, for a chain that is opened only to work on its store. By default, `engine`. */
  readonly payloadSource?: PayloadSource;
  /** What is not given stays as the store remembers it. */
  readonly retention?: Partial<Retention>;
  /** For running recorded blocks whose sidecars are not at hand. */
  readonly availability?: DataAvailability;
  readonly safeSlotsToImportOptimistically?: number;
  /** Runs the rule in each slot, and tells the engine of the confirmed block as the safe one. With
   * `on_call` it runs only when `Chain.confirm` is called. */
  readonly fastConfirmation?: boolean | "on_call";
  /** These blocks and their descendants are refused, and dropped if they were imported before. */
  readonly bannedRoots?: readonly Hex[];
  /** How large the caches may be, as a multiple of their default. */
  readonly cacheScale?: number;
  readonly log: Logger;
  readonly registry: Registry;
}
