import type { Checkpoint, Stakes } from "@cresset/fork-choice";
import type { BeaconState } from "@cresset/state";
import { activeIndicesAt, IRREGULAR, incrementsTable } from "@cresset/state-transition";

export function stakesOf(checkpoint: Checkpoint, state: BeaconState): Stakes {
  const { validators, spec } = state;
  const table = incrementsTable(state);
  const increments = new Uint32Array(table);
  for (let index = table.indexOf(IRREGULAR); index !== -1; index = table.indexOf(IRREGULAR, index + 1)) {
    increments[index] = validators.effectiveBalance.get(index) / spec.preset.EFFECTIVE_BALANCE_INCREMENT;
  }
  const eligible = new Uint8Array(validators.length);
  const active = activeIndicesAt(state, state.epoch);
  for (let at = 0; at < active.length; at++) eligible[active[at]] = 1;
  for (const index of validators.slashedIndices()) eligible[index] = 0;
  return { checkpoint, increments, eligible };
}
