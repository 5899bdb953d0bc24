// How much stake has voted. Fork choice asks for the targets' after every block, so those are kept as running totals.
import { TIMELY_TARGET_FLAG_INDEX } from "@cresset/spec";
import { type BeaconState, Memo, PAGE_MASK, type Uint8Column } from "@cresset/state";
import { asTotalBalance } from "./balances.ts";
import { activeIndicesAt } from "./committees/shuffling.ts";
import { stakeByFlags } from "./increments.ts";
import { forEachRun } from "./registry-pages.ts";

export const ALL_FLAGS = 0b111;
export const TARGET_FLAG = 1 << TIMELY_TARGET_FLAG_INDEX;

/** It holds for as long as none of the three columns has another revision. */
interface TargetTotal {
  readonly epoch: number;
  readonly flags: object;
  readonly slashed: object;
  readonly balances: object;
  readonly stake: bigint;
}

/** The latest two. */
const totalsMemo = new Memo<readonly TargetTotal[]>();

function readFlags(indices: Uint32Array, flags: Uint8Array, slashed: Uint8Array, target: Uint8Array): void {
  for (let at = 0; at < indices.length; at++) {
    const offset = indices[at] & PAGE_MASK;
    target[at] = flags[offset] & ALL_FLAGS & (slashed[offset] - 1);
  }
}

/** A slashed validator has none. */
export function flagsOf({ validators }: BeaconState, participation: Uint8Column, indices: Uint32Array): Uint8Array {
  const flags = new Uint8Array(indices.length);
  forEachRun(indices, (page, from, to) =>
    readFlags(indices.subarray(from, to), participation.page(page), validators.slashedPage(page), flags.subarray(from)),
  );
  return flags;
}

function sumOf(stakes: readonly bigint[], flag: number): bigint {
  return stakes.reduce((total, stake, flags) => ((flags >> flag) & 1 ? total + stake : total), 0n);
}

/** `stakes` are by flags. */
export function sumWithFlag(state: BeaconState, stakes: readonly bigint[], flag: number): bigint {
  return asTotalBalance(state, sumOf(stakes, flag));
}

function knownTotal(state: BeaconState, participation: Uint8Column, epoch: number): TargetTotal | undefined {
  const { slashedRevision, effectiveBalance } = state.validators;
  const total = totalsMemo.get(state)?.find((each) => each.epoch === epoch);
  const holds =
    total?.flags === participation.revision &&
    total.slashed === slashedRevision &&
    total.balances === effectiveBalance.revision;
  return holds ? total : undefined;
}

function remember(state: BeaconState, participation: Uint8Column, epoch: number, stake: bigint): bigint {
  const { slashedRevision: slashed, effectiveBalance } = state.validators;
  const others = totalsMemo.get(state)?.filter((each) => Math.abs(each.epoch - epoch) === 1) ?? [];
  totalsMemo.set(state, [
    ...others,
    { epoch, flags: participation.revision, slashed, balances: effectiveBalance.revision, stake },
  ]);
  return stake;
}

/** The unslashed stake that has voted for the target of `epoch`. */
export function targetStake(state: BeaconState, participation: Uint8Column, epoch: number): bigint {
  const known = knownTotal(state, participation, epoch);
  if (known !== undefined) return asTotalBalance(state, known.stake);
  const active = activeIndicesAt(state, epoch);
  const stakes = stakeByFlags(state, active, flagsOf(state, participation, active));
  return asTotalBalance(state, remember(state, participation, epoch, sumOf(stakes, TIMELY_TARGET_FLAG_INDEX)));
}

/** Sets `flags` for these members of the committees of `epoch`. Gives them in another order, with the flags new to each. */
export function addVotes(
  state: BeaconState,
  participation: Uint8Column,
  epoch: number,
  attesters: Uint32Array,
  flags: number,
): { voters: Uint32Array; added: Uint8Array } {
  const known = knownTotal(state, participation, epoch);
  const voters = participation.inPageOrder(attesters);
  const added = participation.setBits(voters, flags);
  if (known !== undefined) {
    const counted = added.map((each, at) => (state.validators.isSlashed(voters[at]) ? 0 : each));
    remember(
      state,
      participation,
      epoch,
      known.stake + sumOf(stakeByFlags(state, voters, counted), TIMELY_TARGET_FLAG_INDEX),
    );
  }
  return { voters, added };
}
