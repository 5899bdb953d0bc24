// Generated blocks, each with a state at its slot. See ../../differential.
import { applyBlock, processBlock, SignatureBatch } from "@cresset/state-transition";
import { expectTransition, verifySignatures } from "../expect-transition.ts";
import { type Runner, runnerOf } from "../vector-case.ts";

export const differential: Runner = runnerOf({
  block: (vector) =>
    expectTransition(vector, async () => {
      const [state, block] = [vector.state("pre"), vector.message("block", "SignedBeaconBlock")];
      if (vector.has("post.ssz_snappy")) {
        await verifySignatures(vector, state, applyBlock(state, block));
        return state;
      }
      // A refused block has no right state root, so checking that would refuse it even if its rule were missing.
      const signatures = new SignatureBatch();
      processBlock(state, block.message, signatures);
      await verifySignatures(vector, state, signatures);
      return state;
    }),
});
