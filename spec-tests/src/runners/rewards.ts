import assert from "node:assert/strict";
import { ListBasicType } from "@chainsafe/ssz";
import { maxBigint, ssz } from "@cresset/spec";
import { AltairRewards, Phase0Rewards, surveyEpoch } from "@cresset/state-transition";
import { type Runner, runnerOf, type VectorCase } from "../vector-case.ts";

const amounts = new ListBasicType(ssz.Uint64, 2 ** 40);
const Deltas = ssz.container("Deltas", { rewards: amounts, penalties: amounts });

function checkDeltas(vector: VectorCase): void {
  const state = vector.state("pre");
  const survey = surveyEpoch(state);
  const rewards = state.forkName === "phase0" ? new Phase0Rewards(state, survey) : new AltairRewards(state, survey);

  const expectDeltas = (name: string, deltas: ReadonlyMap<number, bigint>): void => {
    const withSign = (sign: bigint): bigint[] =>
      Array.from({ length: state.validators.length }, (_, index) => maxBigint(0n, sign * (deltas.get(index) ?? 0n)));
    assert.deepEqual(
      { rewards: withSign(1n), penalties: withSign(-1n) },
      vector.decode(`${name}_deltas`, Deltas),
      name,
    );
  };
  const forEligible = (delta: (index: number, flags: number) => bigint): Map<number, bigint> =>
    new Map(Array.from(survey.eligible, (index, position) => [index, delta(index, survey.eligibleFlags[position])]));

  for (const [flag, name] of ["source", "target", "head"].entries()) {
    expectDeltas(
      name,
      forEligible((index, flags) => rewards.flagDelta(index, flags, flag)),
    );
  }
  expectDeltas(
    "inactivity_penalty",
    forEligible((index, flags) => -rewards.inactivityPenalty(index, flags)),
  );
  if (rewards instanceof Phase0Rewards) expectDeltas("inclusion_delay", rewards.inclusionRewards());
}

export const rewards: Runner = runnerOf({
  basic: checkDeltas,
  leak: checkDeltas,
  random: checkDeltas,
  inactivity_scores: checkDeltas,
});
