// The rolling records that slots and epochs fill and reset.
import { hashPair, isAllZero } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";
import { randaoMix } from "../accessors.ts";

export function processSlot(state: BeaconState): void {
  const position = state.slot % state.stateRoots.length;
  const stateRoot = state.root();
  state.stateRoots.set(position, stateRoot);
  if (isAllZero(state.latestBlockHeader.stateRoot)) state.latestBlockHeader = { ...state.latestBlockHeader, stateRoot };
  state.blockRoots.set(position, state.spec.types.phase0.BeaconBlockHeader.hashTreeRoot(state.latestBlockHeader));
}

export function processEth1DataReset(state: BeaconState): void {
  if ((state.epoch + 1) % state.spec.preset.EPOCHS_PER_ETH1_VOTING_PERIOD !== 0) return;
  state.eth1DataVotes = state.eth1DataVotes.shifted(state.eth1DataVotes.length);
}

export function processSlashingsReset({ slashings, epoch }: BeaconState): void {
  slashings.set((epoch + 1) % slashings.length, 0);
}

export function processRandaoMixesReset(state: BeaconState): void {
  state.randaoMixes.set((state.epoch + 1) % state.randaoMixes.length, randaoMix(state, state.epoch));
}

export function endsHistoricalPeriod({ spec, epoch }: BeaconState): boolean {
  return (epoch + 1) % spec.epochAt(spec.preset.SLOTS_PER_HISTORICAL_ROOT) === 0;
}

export function processHistoricalRootsUpdate(state: BeaconState): void {
  if (endsHistoricalPeriod(state))
    state.historicalRoots.push(hashPair(state.blockRoots.root(), state.stateRoots.root()));
}

export function processParticipationRecordUpdates(state: BeaconState<"phase0">): void {
  state.previousEpochAttestations = state.currentEpochAttestations;
  state.currentEpochAttestations = [];
}
