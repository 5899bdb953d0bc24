// The loads, and the files in which one is prepared.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize } from "node:v8";
import type { Hex } from "@cresset/crypto";
import type { TopicName } from "@cresset/p2p";

export interface Load {
  readonly validators: number;
  readonly flags: readonly string[];
  /** Subnets with votes, beside those that the node's id and duties make it join. */
  readonly extraSubnets: number;
  readonly hasAllColumns: boolean;
  /** How many times the usual number of peers deliver each aggregate, contribution, block and column. */
  readonly copies: number;
}

export const LOADS: Readonly<Record<string, Load>> = {
  home: { validators: 8, flags: [], extraSubnets: 0, hasAllColumns: false, copies: 1 },
  staker: {
    validators: 1000,
    flags: ["--subscribe-all-subnets", "--supernode"],
    extraSubnets: 64,
    hasAllColumns: true,
    copies: 1,
  },
  // The rules let no more than one aggregate through for each aggregator, so those can only come ten times as often.
  tenfold: { validators: 8, flags: ["--subscribe-all-subnets"], extraSubnets: 20, hasAllColumns: false, copies: 10 },
};

/** Empty slots after the anchor, in which the node starts and meets its peers and validators. */
export const WARM_UP_SLOTS = 7;
/** It decides the node's subnets and columns. */
export const NODE_KEY = "42".repeat(32);

export interface Message {
  readonly name: TopicName;
  readonly topic: string;
  /** When its first copy is sent, in milliseconds into the slot. */
  readonly at: number;
  /** A whole gossip frame. */
  readonly frame: Uint8Array;
}

export interface Plan {
  readonly genesisTime: number;
  readonly genesisValidatorsRoot: Uint8Array;
  readonly firstSlot: number;
  /** Of the blocks from `firstSlot` on. One of the node's own validators proposes the block after them. */
  readonly roots: readonly Hex[];
  readonly validators: readonly number[];
  /** By `dutyKey`, what the node's validators owe in those slots. Where any of several will do, `|` parts them. */
  readonly duties: readonly string[];
  /** Those that the node keeps from its start. */
  readonly columns: readonly number[];
  readonly blobs: { readonly blobs: Uint8Array[]; readonly commitments: Uint8Array[]; readonly proofs: Uint8Array[] };
}

export function dutyKey(name: TopicName, slot: number, validatorOrColumn: number): string {
  return `${name} ${slot} ${validatorOrColumn}`;
}

export function readPlan(folder: string): Plan {
  return deserialize(readFileSync(join(folder, "plan")));
}

export function readMessages(folder: string, slot: number): Message[] {
  return deserialize(readFileSync(join(folder, `${slot}`)));
}
