import { bytesEqual, toHex } from "@cresset/crypto";
import { type ForkName, headerOf, nextFork, type SignedBlock, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { previousEpoch } from "./accessors.ts";
import { incrementsTable, totalActiveBalance } from "./balances.ts";
import { proposersAt } from "./committees/proposers.ts";
import { shufflingAt } from "./committees/shuffling.ts";
import { surveyEpoch } from "./epoch-survey.ts";
import { check, withinStateBounds } from "./errors.ts";
import { headerSignatureSet } from "./phase0/block-header.ts";
import { EPOCH_STEPS, rulesOf, rulesOfFork } from "./rules.ts";
import { SignatureBatch } from "./signature-batch.ts";

export function processEpoch(state: BeaconState): void {
  const { epochSteps } = rulesOf(state);
  const survey = surveyEpoch(state);
  for (const name of EPOCH_STEPS) epochSteps[name]?.(state, survey);
}

/** Upgrades through every fork up to `fork`. The result takes over from `state`, which must not be used again. */
export function upgradeState(state: BeaconState, fork: ForkName): BeaconState {
  let current = state;
  while (current.forkName !== fork) {
    const next = nextFork(current.forkName);
    const upgraded = next && rulesOfFork(next).upgrade?.(current);
    if (upgraded === undefined) throw new RangeError(`a state of ${state.forkName} cannot become one of ${fork}`);
    current = upgraded;
  }
  return current;
}

/** Advances `state` in place, if it is behind `slot`. Use the result: across a fork it is a new object. */
export function processSlots(state: BeaconState, slot: number): BeaconState {
  check(state.slot <= slot, "slot_is_not_past", () => `the state is at slot ${state.slot}, past ${slot}`);
  const { spec } = state;
  return withinStateBounds(() => {
    let current = state;
    while (current.slot < slot) {
      rulesOf(current).processSlot(current);
      const endsEpoch = (current.slot + 1) % spec.preset.SLOTS_PER_EPOCH === 0;
      if (endsEpoch) processEpoch(current);
      current.slot++;
      const fork = spec.forkAtEpoch(current.epoch);
      if (endsEpoch && spec.forks[fork].epoch === current.epoch) current = upgradeState(current, fork);
    }
    return current;
  });
}

/**
 * Applies an unsigned block to a state at its slot, in place, without checking the state root. The engine is the
 * caller's business. A caller that has the block's `header` saves hashing the body again.
 */
export function processBlock(
  state: BeaconState,
  block: Value<"BeaconBlock">,
  signatures: SignatureBatch,
  header: Value<"BeaconBlockHeader"> = headerOf(state.spec, block, state.forkName),
): void {
  withinStateBounds(() => rulesOf(state).processBlock(state, block, header, signatures));
}

/**
 * Applies a signed block to a state at its slot, in place, and checks the state root. The block is valid once the
 * returned signatures, the proposer's among them, are verified and the engine has accepted its payload.
 */
export function applyBlock(
  state: BeaconState,
  { message, signature }: SignedBlock,
  header: Value<"BeaconBlockHeader"> = headerOf(state.spec, message, state.forkName),
): SignatureBatch {
  const signatures = new SignatureBatch();
  signatures.add("proposer_signature", headerSignatureSet(state, { message: header, signature }));
  processBlock(state, message, signatures, header);
  const root = state.root();
  check(
    bytesEqual(root, message.stateRoot),
    "state_root_matches",
    () => `the block gives ${toHex(message.stateRoot)}, but the state's root is ${toHex(root)}`,
  );
  return signatures;
}

/** Computes now what blocks and duties around the state's epoch would otherwise compute on first use. */
export function prepareCommittees(state: BeaconState): void {
  for (let epoch = previousEpoch(state); epoch <= state.epoch + 1; epoch++) void shufflingAt(state, epoch).shuffled;
  proposersAt(state, state.epoch);
  totalActiveBalance(state);
  incrementsTable(state);
}
