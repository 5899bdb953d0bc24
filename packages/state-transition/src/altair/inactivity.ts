import { GENESIS_EPOCH, maxBigint } from "@cresset/spec";
import { PAGE_MASK, type Uint64Column, uint64In } from "@cresset/state";
import { isInInactivityLeak } from "../accessors.ts";
import { EXACT_LIMIT } from "../balances.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { uint64 } from "../errors.ts";
import { forEachRun } from "../registry-pages.ts";
import type { StateFrom } from "../state-types.ts";
import { TARGET_FLAG } from "../voting-stake.ts";

function updateRun(
  scores: Uint64Column,
  page: Uint32Array,
  indices: Uint32Array,
  flags: Uint8Array,
  bias: number,
  recovery: number,
): void {
  for (let at = 0; at < indices.length; at++) {
    const index = indices[at];
    const change = (flags[at] & TARGET_FLAG) === 0 ? bias : -1;
    const score = uint64In(page, index & PAGE_MASK);
    if (score + change >= EXACT_LIMIT) {
      scores.setExact(index, maxBigint(0n, uint64(scores.getExact(index) + BigInt(change)) - BigInt(recovery)));
      continue;
    }
    const updated = Math.max(0, score + change - recovery);
    // Nearly all scores stay zero, and their pages stay shared.
    if (updated !== score) scores.set(index, updated);
  }
}

export function processInactivityUpdates(state: StateFrom<"altair">, { eligible, eligibleFlags }: EpochSurvey): void {
  if (state.epoch === GENESIS_EPOCH) return;
  const scores = state.inactivityScores;
  const { INACTIVITY_SCORE_BIAS: bias, INACTIVITY_SCORE_RECOVERY_RATE } = state.spec.config;
  const recovery = isInInactivityLeak(state) ? 0 : INACTIVITY_SCORE_RECOVERY_RATE;
  forEachRun(eligible, (page, from, to) => {
    if (bias <= recovery && scores.isBlankPage(page)) return;
    updateRun(scores, scores.page(page), eligible.subarray(from, to), eligibleFlags.subarray(from, to), bias, recovery);
  });
}
