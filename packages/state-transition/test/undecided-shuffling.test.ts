import { decodeState } from "@cresset/state";
import { InvalidTransition, processSlots, shufflingAt } from "@cresset/state-transition";
import { expect, it } from "vitest";
import { genesisOf } from "./states.ts";

it.each([1, 7])("asking in slot %i for committees that are not decided leaves the real ones alone", (slot) => {
  const state = processSlots(genesisOf("fulu"), slot);
  try {
    shufflingAt(state, 2);
  } catch (error) {
    expect(error).toBeInstanceOf(InvalidTransition);
  }
  // As a block's RANDAO reveal does.
  state.randaoMixes.set(0, new Uint8Array(32).fill(9));
  const later = processSlots(state, 16);
  expect(shufflingAt(later, 2).shuffled).toEqual(shufflingAt(decodeState(later.spec, later.encode()), 2).shuffled);
});
