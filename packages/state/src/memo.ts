import type { BeaconState } from "./beacon-state.ts";

/** A typed place on a state for something computed from it. Clones and upgrades inherit it, so keep it immutable. */
export class Memo<T> {
  get(state: BeaconState): T | undefined {
    return state.derived.get(this) as T | undefined;
  }

  set(state: BeaconState, value: T): T {
    state.derived.set(this, value);
    return value;
  }

  clear(state: BeaconState): void {
    state.derived.delete(this);
  }
}
