import type { BeaconState } from "@cresset/state";

export type Stage = "pending" | "active" | "exited" | "withdrawable";

export function stageOf({ validators }: BeaconState, index: number, epoch: number): Stage {
  if (epoch < validators.activationEpoch.get(index)) return "pending";
  if (epoch < validators.exitEpoch.get(index)) return "active";
  return epoch < validators.withdrawableEpoch.get(index) ? "exited" : "withdrawable";
}
