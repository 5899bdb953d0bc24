// The sizes of stored states, from a state of mainnet's size that lives through made-up epochs of a healthy chain.

import type { StoredStates } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { activeIndicesAt, latestBlockRoot, processSlots } from "@cresset/state-transition";
import type { StateEntry } from "@cresset/storage";

/** In each epoch, as on mainnet: 1% of the validators miss their vote, and 2% its head. */
const SHARES = { absent: 0.01, late: 0.03 };
const FLAGS = { none: 0, late: 3, all: 7 };
const WITHDRAWALS_PER_EPOCH = 512;
/** The sync committee and the proposers. */
const OTHER_REWARDS_PER_EPOCH = 544;

function liveOneEpoch(start: BeaconState): BeaconState {
  const state = start.clone();
  if (!isStateFrom(state, "altair")) throw new Error("The chain is older than Altair");
  const { balances, validators, spec, epoch } = state;
  const active = activeIndicesAt(state, epoch);
  for (const index of active) {
    const draw = Math.random();
    state.currentEpochParticipation.set(
      index,
      draw < SHARES.absent ? FLAGS.none : draw < SHARES.late ? FLAGS.late : FLAGS.all,
    );
  }
  for (let count = 0; count < WITHDRAWALS_PER_EPOCH; count++) {
    const index = active[(epoch * WITHDRAWALS_PER_EPOCH + count) % active.length];
    balances.set(index, Math.min(balances.get(index), validators.effectiveBalance.get(index)));
  }
  for (let count = 0; count < OTHER_REWARDS_PER_EPOCH; count++) {
    const index = active[Math.floor(Math.random() * active.length)];
    balances.set(index, balances.get(index) + Math.floor(Math.random() * 1e6));
  }
  return processSlots(state, spec.startSlot(epoch + 1));
}

export interface Layers {
  readonly entries: StateEntry[];
  /** Loading the oldest state that is made of the most files, beside the newest. */
  readonly loadMs: number;
  readonly files: number;
}

export async function measureLayers(stored: StoredStates, first: BeaconState, epochs: number): Promise<Layers> {
  const root = toHex(latestBlockRoot(first));
  const entries = [await stored.save(root, first)];
  let state = first;
  while (entries.length <= epochs) {
    state = liveOneEpoch(state);
    entries.push(await stored.save(root, state, entries.at(-1)));
  }
  const depths = await Promise.all(entries.map(async (entry) => (await stored.lineage(entry))?.length ?? 0));
  const files = Math.max(...depths);
  const start = performance.now();
  await stored.load(entries[depths.indexOf(files)], state, false);
  return { entries, files, loadMs: performance.now() - start };
}
