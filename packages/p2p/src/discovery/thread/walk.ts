// A random walk: any node of our chain will do, so there is no target to close in on.

import { randomInt } from "node:crypto";
import { log2Distance } from "@chainsafe/discv5";
import { RecentMap } from "@cresset/spec";
import type { Contact } from "./requests.ts";

const MAX_UNASKED = 256;
const MAX_MET = 4096;
/** After an outage has emptied the table, the boot nodes name the same nodes again. */
export const ASK_AGAIN_MS = 120_000;
/** With fewer nodes than this the network may be tiny, and one bucket would mostly be empty. */
const SMALL_TABLE = 16;
/** Some clients refuse more than ten. Zero asks for the node's own record. */
const WIDE_DISTANCES = [0, 256, 255, 254, 253, 252, 251, 250, 249, 248];
/** One step in this many goes towards our own id, since those are the nodes whose tables have room for us. */
const HOMEWARD_EVERY = 4;

export function pick<Item>(items: readonly Item[]): Item | undefined {
  return items.length === 0 ? undefined : items[randomInt(items.length)];
}

export class Walk {
  /** Kept apart, so that the many nodes of other networks do not crowd ours out. */
  private readonly unasked = {
    ours: new RecentMap<string, Contact>(MAX_UNASKED),
    others: new RecentMap<string, Contact>(MAX_UNASKED),
  };
  private readonly met = new RecentMap<string, { seq: bigint; time: number }>(MAX_MET);
  private steps = 0;

  constructor(private readonly localId: string) {}

  get hasUnasked(): boolean {
    return this.unasked.ours.size + this.unasked.others.size > 0;
  }

  add(contact: Contact, isOnOurChain: boolean, now: number): void {
    const { nodeId, seq } = contact.record;
    const met = this.met.get(nodeId);
    if (met !== undefined && met.seq >= seq && now - met.time < ASK_AGAIN_MS) return;
    this.met.set(nodeId, { seq, time: now });
    this.unasked[isOnOurChain ? "ours" : "others"].set(nodeId, contact);
  }

  /** It may be asked again when we next hear of it: two nodes that greet each other at once both fail. */
  forget({ record }: Contact): void {
    this.met.delete(record.nodeId);
  }

  /** Whom to ask next, and for what. With nobody new to ask, it is one of the table or a boot node. */
  next(
    table: readonly Contact[],
    bootNodes: readonly Contact[],
  ): { contact: Contact; distances: number[] } | undefined {
    const distanceOf = ({ record }: Contact): number => log2Distance(this.localId, record.nodeId);
    const { ours, others } = this.unasked;
    const isSmall = table.length < SMALL_TABLE;
    const isHomeward = !isSmall && ++this.steps % HOMEWARD_EVERY === 0;
    const contact = isHomeward
      ? [...ours.values(), ...others.values()].sort((left, right) => distanceOf(left) - distanceOf(right)).at(0)
      : pick([...(ours.size > 0 ? ours : others).values()]);
    const chosen = contact ?? pick([...table, ...bootNodes]);
    if (chosen === undefined) return undefined;
    ours.delete(chosen.record.nodeId);
    others.delete(chosen.record.nodeId);
    if (isSmall) return { contact: chosen, distances: WIDE_DISTANCES };
    const farthest = isHomeward ? distanceOf(chosen) : 256 - randomInt(4);
    return { contact: chosen, distances: [farthest, farthest - 1, farthest - 2].filter((distance) => distance > 0) };
  }
}
