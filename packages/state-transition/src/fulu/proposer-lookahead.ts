import { cachesOf } from "../caches/shared-caches.ts";
import { computeProposers } from "../committees/proposers.ts";
import type { StateFrom } from "../state-types.ts";

type State = StateFrom<"fulu">;

export function proposersInLookahead(state: State, epoch: number): Uint32Array | undefined {
  const { SLOTS_PER_EPOCH, MIN_SEED_LOOKAHEAD } = state.spec.preset;
  const ahead = epoch - state.epoch;
  if (ahead < 0 || ahead > MIN_SEED_LOOKAHEAD) return undefined;
  cachesOf(state).counters.proposers.count(true);
  const proposers = new Uint32Array(SLOTS_PER_EPOCH);
  return proposers.map((_, offset) => state.proposerLookahead.get(ahead * SLOTS_PER_EPOCH + offset));
}

/** Drops the lookahead's first epoch, and draws the proposers of `epoch` as its last. */
function appendEpoch(state: State, epoch: number): void {
  const lookahead = state.proposerLookahead;
  const proposers = computeProposers(state, epoch);
  const kept = lookahead.length - proposers.length;
  for (let position = 0; position < kept; position++) {
    lookahead.setExact(position, lookahead.getExact(position + proposers.length));
  }
  for (const [offset, proposer] of proposers.entries()) lookahead.set(kept + offset, proposer);
}

export function processProposerLookahead(state: State): void {
  appendEpoch(state, state.epoch + state.spec.preset.MIN_SEED_LOOKAHEAD + 1);
}

export function initializeProposerLookahead(state: State): void {
  for (let ahead = 0; ahead <= state.spec.preset.MIN_SEED_LOOKAHEAD; ahead++) appendEpoch(state, state.epoch + ahead);
}
