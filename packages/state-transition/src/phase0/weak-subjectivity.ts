import { GWEI_PER_ETHER, maxBigint } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { totalActiveBalance } from "../balances.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import { validatorChurnLimit } from "./exits.ts";

/** How many percent of the one-third safety margin may be lost within the period. */
export const SAFETY_DECAY = 10n;

export function weakSubjectivityPeriod(state: BeaconState): number {
  const { preset, config } = state.spec;
  const count = BigInt(activeIndicesAt(state, state.epoch).length);
  if (count === 0n) return config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY;
  const average = totalActiveBalance(state) / count / GWEI_PER_ETHER;
  const most = BigInt(preset.MAX_EFFECTIVE_BALANCE) / GWEI_PER_ETHER;
  const churn = BigInt(validatorChurnLimit(state));
  const topUps = BigInt(preset.MAX_DEPOSITS * preset.SLOTS_PER_EPOCH);

  const margin = average * (200n + 12n * SAFETY_DECAY) - most * (200n + 3n * SAFETY_DECAY);
  const epochs =
    margin > 0n
      ? maxBigint(
          (count * margin) / (600n * churn * (2n * average + most)),
          (count * (200n + 3n * SAFETY_DECAY)) / (600n * topUps),
        )
      : (3n * count * SAFETY_DECAY * average) / (200n * topUps * (most - average));
  return config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY + Number(epochs);
}
