import type { Checkpoint, Stakes } from "@cresset/fork-choice";
import type { BeaconState } from "@cresset/state";

export function stakesOf(checkpoint: Checkpoint, { validators, epoch, spec }: BeaconState): Stakes {
  const increments = new Uint32Array(validators.length);
  const eligible = new Uint8Array(validators.length);
  const { effectiveBalance, activationEpoch, exitEpoch } = validators;
  const increment = spec.preset.EFFECTIVE_BALANCE_INCREMENT;
  for (let index = 0; index < increments.length; index++) {
    increments[index] = effectiveBalance.get(index) / increment;
    const isActive = activationEpoch.get(index) <= epoch && epoch < exitEpoch.get(index);
    if (isActive && !validators.isSlashed(index)) eligible[index] = 1;
  }
  return { checkpoint, increments, eligible };
}
