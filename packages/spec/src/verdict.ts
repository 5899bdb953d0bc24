import type { Hex } from "@cresset/crypto";

/** A short, fixed, snake_case name. Logs, metrics and API errors show it, so it never holds data. */
export type RuleName = string;

/** What a message must wait for before it can be judged. */
export type Dependency =
  | { readonly kind: "slot"; readonly slot: number }
  | { readonly kind: "block"; readonly root: Hex }
  /** The Gloas payload of the block with this root. */
  | { readonly kind: "payload"; readonly root: Hex }
  /** The columns or blobs of the block with this root. */
  | { readonly kind: "data"; readonly root: Hex };

/** `reject` blames the sender; `ignore` blames no one. */
export interface Refusal {
  readonly kind: "ignore" | "reject";
  readonly rule: RuleName;
  /** For people: the values that broke the rule. */
  readonly detail?: string;
}

export interface Wait {
  readonly kind: "wait";
  readonly until: Dependency;
}

export type Verdict<T> = { readonly kind: "accept"; readonly value: T } | Refusal | Wait;

export function accept<T>(value: T): { readonly kind: "accept"; readonly value: T } {
  return { kind: "accept", value };
}

export function ignore(rule: RuleName, detail?: string): Refusal {
  return { kind: "ignore", rule, detail };
}

export function reject(rule: RuleName, detail?: string): Refusal {
  return { kind: "reject", rule, detail };
}

export function waitFor(until: Dependency): Wait {
  return { kind: "wait", until };
}
