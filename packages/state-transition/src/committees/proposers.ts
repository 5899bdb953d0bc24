import { sha256, uint64Bytes } from "@cresset/crypto";
import { type BeaconState, Memo } from "@cresset/state";
import { seedOf } from "../accessors.ts";
import { cachesOf } from "../caches/shared-caches.ts";
import { check } from "../errors.ts";
import { rulesOf } from "../rules.ts";
import { selectByBalance } from "./weighted-selection.ts";

const proposersMemo = new Memo<{ readonly epoch: number; readonly proposers: Uint32Array }>();

/** Draws an epoch's proposers with the effective balances as they are now. */
export function computeProposers(state: BeaconState, epoch: number): Uint32Array {
  cachesOf(state).counters.proposers.count(false);
  const candidates = rulesOf(state).proposerCandidates(state, epoch);
  const epochSeed = seedOf(state, epoch, "BEACON_PROPOSER");
  return Uint32Array.from({ length: state.spec.preset.SLOTS_PER_EPOCH }, (_, offset) => {
    const seed = sha256(epochSeed, uint64Bytes(state.spec.startSlot(epoch) + offset));
    return selectByBalance(state, candidates, seed, 1, "shuffled")[0];
  });
}

/** Before Fulu a state decides only its own epoch's proposers. */
export function currentEpochProposers(state: BeaconState, epoch: number): Uint32Array | undefined {
  if (epoch !== state.epoch) return undefined;
  const known = proposersMemo.get(state);
  if (known?.epoch !== epoch)
    return proposersMemo.set(state, { epoch, proposers: computeProposers(state, epoch) }).proposers;
  cachesOf(state).counters.proposers.count(true);
  return known.proposers;
}

/** The proposer of each slot of `epoch`, if the state has decided them: its own epoch and, from Fulu on, the next. */
export function proposersAt(state: BeaconState, epoch: number): Uint32Array | undefined {
  return rulesOf(state).proposers(state, epoch);
}

export function proposerAt(state: BeaconState, slot: number = state.slot): number {
  const proposers = proposersAt(state, state.spec.epochAt(slot));
  check(proposers !== undefined, "proposer_is_decided", () => `slot ${slot}`);
  return proposers[slot % proposers.length];
}
