import { setImmediate as nextTurn } from "node:timers/promises";
import type { BlsPool } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { activeIndicesAt, storeKeys } from "@cresset/state-transition";

/** Storing these takes the main thread about 20 ms. */
const KEYS_PER_TURN = 16_384;

/** Indexes all keys and decompresses those of active validators. Any other is decompressed when it first signs. */
export async function prepareActiveKeys(state: BeaconState, pool: BlsPool): Promise<void> {
  const active = activeIndicesAt(state, state.epoch);
  for (let first = 0; first < active.length; first += KEYS_PER_TURN) {
    storeKeys(state, active.subarray(first, first + KEYS_PER_TURN));
    await nextTurn();
  }
  await pool.decompress(active);
}
