import type { BlsPool } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { activeIndicesAt, storeKeys } from "@cresset/state-transition";

/** Indexes all keys and decompresses those of active validators. Any other is decompressed when it first signs. */
export function prepareActiveKeys(state: BeaconState, pool: BlsPool): Promise<void> {
  const active = activeIndicesAt(state, state.epoch);
  storeKeys(state, active);
  return pool.decompress(active);
}
