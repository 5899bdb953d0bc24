import type { Hex } from "@cresset/crypto";
import type { NewBlock } from "@cresset/fork-choice";
import type { SignedBlock, SignedEnvelope } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import type { Sidecar } from "@cresset/state-transition";
import type { Source } from "../events.ts";

declare const brand: unique symbol;

/** What the writer takes. Only the verifiers in this folder make one. */
export type Verified<T> = T & { readonly [brand]: true };

export function verified<T>(value: T): Verified<T> {
  return value as Verified<T>;
}

export interface BlockImport {
  readonly source: Source;
  readonly block: SignedBlock;
  readonly bytes: Uint8Array;
  readonly summary: NewBlock;
  readonly state: BeaconState;
}

export interface SidecarImport {
  /** Of its block. */
  readonly root: Hex;
  readonly slot: number;
  readonly index: number;
  readonly sidecar: Sidecar;
  /** All of its block's, which a blob sidecar does not tell. */
  readonly commitments?: readonly Uint8Array[];
}

export interface PayloadImport {
  readonly source: Source;
  readonly root: Hex;
  readonly envelope: SignedEnvelope;
  readonly bytes: Uint8Array;
  readonly validity: "valid" | "optimistic";
}
