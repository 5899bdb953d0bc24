import type { BeaconState, Uint8Column } from "@cresset/state";
import { previousEpoch } from "../accessors.ts";
import { totalActiveBalance } from "../balances.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import { rulesOf } from "../rules.ts";
import { flagsOf, targetStake } from "../voting-stake.ts";

export interface ByEpoch {
  readonly previous: number;
  readonly current: number;
}

function byEpoch(state: BeaconState, read: (flags: Uint8Column, epoch: number) => number): ByEpoch {
  const { previous, current } = rulesOf(state).participation(state);
  return { previous: read(previous, previousEpoch(state)), current: read(current, state.epoch) };
}

/** The share of all stake whose votes for the right target are in the chain, from 0 to 1. */
export function targetTurnout(state: BeaconState): ByEpoch {
  const total = Number(totalActiveBalance(state));
  return byEpoch(state, (flags, epoch) => Math.min(1, Number(targetStake(state, flags, epoch)) / total));
}

/** How many unslashed validators have a vote in the chain that earns anything. */
export function liveValidators(state: BeaconState): ByEpoch {
  return byEpoch(state, (column, epoch) => {
    const flags = flagsOf(state, column, activeIndicesAt(state, epoch));
    let count = 0;
    for (let at = 0; at < flags.length; at++) if (flags[at] !== 0) count++;
    return count;
  });
}
