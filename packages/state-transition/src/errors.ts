import { type RuleName, UINT64_MAX } from "@cresset/spec";
import { StateRangeError } from "@cresset/state";

/** A broken consensus rule. The state that it was applied to is left half changed and must be dropped. */
export class InvalidTransition extends Error {
  constructor(
    readonly rule: RuleName,
    readonly detail?: string,
  ) {
    super(detail === undefined ? rule : `${rule}: ${detail}`);
  }
}

/** The specification's `assert`. `rule` names what must hold. */
export function check(condition: boolean, rule: RuleName, detail?: () => string): asserts condition {
  if (!condition) throw new InvalidTransition(rule, detail?.());
}

/** The specification calls a transition invalid if its arithmetic leaves the range of a uint64. */
export function uint64(value: bigint): bigint {
  check(value >= 0n && value <= UINT64_MAX, "arithmetic_fits_uint64");
  return value;
}

/** Runs `step` so that reading past a list's end, or filling one, is invalid like any other broken rule. */
export function withinStateBounds<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof StateRangeError ? new InvalidTransition("within_state_bounds", error.message) : error;
  }
}
