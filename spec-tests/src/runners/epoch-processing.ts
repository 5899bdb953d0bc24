import assert from "node:assert/strict";
import type { BeaconState } from "@cresset/state";
import { EPOCH_STEPS, processEpoch, rulesOf, surveyEpoch, withinStateBounds } from "@cresset/state-transition";
import { expectTransition } from "../expect-transition.ts";
import type { Runner } from "../vector-case.ts";

export const epochProcessing: Runner = (handler) => {
  const wanted = handler === "pending_deposits_churn" ? "pending_deposits" : handler;
  const name = EPOCH_STEPS.find((step) => step.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) === wanted);
  if (name === undefined) return undefined;

  return async (vector) => {
    await expectTransition(vector, () => {
      const state = vector.state("pre");
      const step = rulesOf(state).epochSteps[name];
      assert(step !== undefined, `${vector.fork} has no such step`);
      withinStateBounds(() => step(state, surveyEpoch(state)));
      return state;
    });
    // The whole epoch shares one survey between its steps, which the single step above does not show.
    if (!vector.has("pre_epoch.ssz_snappy")) return;
    const wholeEpoch = (): BeaconState => {
      const state = vector.state("pre_epoch");
      withinStateBounds(() => processEpoch(state));
      return state;
    };
    await expectTransition(vector, wholeEpoch, "post_epoch");
  };
};
