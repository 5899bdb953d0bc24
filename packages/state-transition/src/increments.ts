// Effective balances as small whole numbers: a quarter of the memory to read, and sums that cannot round.
import { type BeaconState, Memo, uint64In } from "@cresset/state";
import { forEachPage } from "./registry-pages.ts";

/** Stands in the table for a balance that is too large or no whole number of increments, which no chain reaches. */
export const IRREGULAR = 0xffff;

interface Known {
  readonly revision: object;
  readonly pages: readonly Uint32Array[];
  readonly table: Uint16Array;
}

const incrementsMemo = new Memo<Known>();

function fillPage(table: Uint16Array, first: number, count: number, balances: Uint32Array, increment: number): void {
  for (let offset = 0; offset < count; offset++) {
    const balance = uint64In(balances, offset);
    const increments = Math.floor(balance / increment);
    table[first + offset] = increments < IRREGULAR && increments * increment === balance ? increments : IRREGULAR;
  }
}

/** Every validator's effective balance in increments. Only the pages that have changed are read again. */
export function incrementsTable(state: BeaconState): Uint16Array {
  const { effectiveBalance, length } = state.validators;
  const known = incrementsMemo.get(state);
  if (known?.revision === effectiveBalance.revision) return known.table;
  const pages = effectiveBalance.snapshot();
  const table = new Uint16Array(length);
  if (known !== undefined) table.set(known.table.subarray(0, length));
  forEachPage(state, (page, first, count) => {
    if (pages[page] === known?.pages[page]) return;
    fillPage(table, first, count, pages[page], state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
  });
  return incrementsMemo.set(state, { revision: effectiveBalance.revision, pages, table }).table;
}

function addUp(indices: Uint32Array, buckets: Uint8Array, table: Uint16Array, sums: Float64Array): number[] {
  const irregular: number[] = [];
  for (let at = 0; at < indices.length; at++) {
    const increments = table[indices[at]];
    if (increments === IRREGULAR) irregular.push(at);
    else sums[buckets[at]] += increments;
  }
  return irregular;
}

/** The exact stake of these validators by their `flags`, of three bits. Each is first rounded down to `unit`. */
export function stakeByFlags(state: BeaconState, indices: Uint32Array, flags: Uint8Array, unit = 1n): bigint[] {
  const sums = new Float64Array(8);
  const irregular = addUp(indices, flags, incrementsTable(state), sums);
  const stakes = Array.from(sums, (sum) => BigInt(sum) * BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT));
  for (const at of irregular) {
    stakes[flags[at]] += (state.validators.effectiveBalance.getExact(indices[at]) / unit) * unit;
  }
  return stakes;
}

export function stakeOf(state: BeaconState, indices: Uint32Array): bigint {
  return stakeByFlags(state, indices, new Uint8Array(indices.length))[0];
}
