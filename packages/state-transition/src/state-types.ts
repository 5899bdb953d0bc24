import type { ForkBetween, ForkFrom, ForkName } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";

/** A state of `First` or any later fork. */
export type StateFrom<First extends ForkName> = BeaconState<ForkFrom<First>>;

/** A state of `First` or a later fork that comes before `Limit`. */
export type StateBetween<First extends ForkName, Limit extends ForkName> = BeaconState<ForkBetween<First, Limit>>;
