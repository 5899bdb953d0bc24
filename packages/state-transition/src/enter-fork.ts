import type { ForkName } from "@cresset/spec";
import { type BeaconState, carryOver } from "@cresset/state";

/** What every upgrade begins with: the same fields in the new layout, under the new version. */
export function enterFork<Fork extends ForkName>(pre: BeaconState, fork: Fork): BeaconState<Fork> {
  const post = carryOver(pre, fork);
  post.fork = {
    previousVersion: pre.fork.currentVersion,
    currentVersion: pre.spec.forks[fork].version,
    epoch: BigInt(pre.epoch),
  };
  return post;
}
