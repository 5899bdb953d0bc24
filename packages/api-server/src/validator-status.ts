import type { ValidatorStatus } from "@cresset/api";
import { FAR_FUTURE_EPOCH } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";

export function validatorStatus({ validators }: BeaconState, epoch: number, index: number): ValidatorStatus {
  if (epoch < validators.activationEpoch.get(index)) {
    const isQueued = validators.activationEligibilityEpoch.get(index) !== FAR_FUTURE_EPOCH;
    return isQueued ? "pending_queued" : "pending_initialized";
  }
  const exitEpoch = validators.exitEpoch.get(index);
  if (exitEpoch === FAR_FUTURE_EPOCH) return "active_ongoing";
  if (epoch < exitEpoch) return validators.isSlashed(index) ? "active_slashed" : "active_exiting";
  if (epoch < validators.withdrawableEpoch.get(index)) {
    return validators.isSlashed(index) ? "exited_slashed" : "exited_unslashed";
  }
  // As other clients have it: sync rewards can still leave dust in the balance after the withdrawal.
  return validators.effectiveBalance.get(index) === 0 ? "withdrawal_done" : "withdrawal_possible";
}
