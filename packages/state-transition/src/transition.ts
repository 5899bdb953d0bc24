import { bytesEqual, toHex } from "@cresset/crypto";
import { type ForkName, headerOf, nextFork, type SignedBlock, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { previousEpoch } from "./accessors.ts";
import { totalActiveBalance } from "./balances.ts";
import { proposersAt } from "./committees/proposers.ts";
import { shufflingAt } from "./committees/shuffling.ts";
import { surveyEpoch } from "./epoch-survey.ts";
import { check, withinStateBounds } from "./errors.ts";
import { headerSignatureSet } from "./phase0/block-header.ts";
import { EPOCH_STEPS, type EpochStepName, rulesOf, rulesOfFork } from "./rules.ts";
import { SignatureBatch } from "./signature-batch.ts";

/** Each takes tens of milliseconds at mainnet's size. */
const LONG_STEPS: readonly EpochStepName[] = [
  "rewardsAndPenalties",
  "pendingDeposits",
  "effectiveBalanceUpdates",
  "proposerLookahead",
  "ptcWindow",
];

/** With fewer, a shuffle takes under 5 ms, which is not worth a thread. */
const MIN_VALIDATORS_TO_SHUFFLE_ASIDE = 65_536;

/** Yields before each long step. */
function* epochInSteps(state: BeaconState): Generator<void> {
  const { epochSteps } = rulesOf(state);
  // The last block has fixed this one's seed, and no step changes who is active so soon.
  const newest = state.epoch + state.spec.preset.MIN_SEED_LOOKAHEAD + 1;
  if (state.validators.length >= MIN_VALIDATORS_TO_SHUFFLE_ASIDE) shufflingAt(state, newest).shuffleAside();
  yield;
  const survey = surveyEpoch(state);
  for (const name of EPOCH_STEPS) {
    if (epochSteps[name] !== undefined && LONG_STEPS.includes(name)) yield;
    epochSteps[name]?.(state, survey);
  }
}

export function processEpoch(state: BeaconState): void {
  Array.from(epochInSteps(state));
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

function* slotsInSteps(state: BeaconState, slot: number): Generator<void, BeaconState> {
  check(state.slot <= slot, "slot_is_not_past", () => `the state is at slot ${state.slot}, past ${slot}`);
  const { spec } = state;
  let current = state;
  while (current.slot < slot) {
    rulesOf(current).processSlot(current);
    const endsEpoch = (current.slot + 1) % spec.preset.SLOTS_PER_EPOCH === 0;
    if (endsEpoch) yield* epochInSteps(current);
    current.slot++;
    if (!endsEpoch) continue;
    yield;
    const fork = spec.forkAtEpoch(current.epoch);
    if (spec.forks[fork].epoch === current.epoch) current = upgradeState(current, fork);
  }
  return current;
}

/** Advances `state` in place, if it is behind `slot`. Use the result: across a fork it is a new object. */
export function processSlots(state: BeaconState, slot: number): BeaconState {
  const steps = slotsInSteps(state, slot);
  for (;;) {
    const step = withinStateBounds(() => steps.next());
    if (step.done) return step.value;
  }
}

/** As `processSlots`, but it awaits `pause` between the long steps of an epoch. No one else may see `state` meanwhile. */
export async function processSlotsPausing(
  state: BeaconState,
  slot: number,
  pause: () => Promise<unknown>,
): Promise<BeaconState> {
  for (const steps = slotsInSteps(state, slot); ; await pause()) {
    const step = withinStateBounds(() => steps.next());
    if (step.done) return step.value;
  }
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
  const shufflings = [previousEpoch(state), state.epoch, state.epoch + 1].map((epoch) => shufflingAt(state, epoch));
  if (state.validators.length >= MIN_VALIDATORS_TO_SHUFFLE_ASIDE) {
    for (const shuffling of shufflings.toReversed()) shuffling.shuffleAside();
  }
  proposersAt(state, state.epoch);
  totalActiveBalance(state);
  for (const shuffling of shufflings) void shuffling.shuffled;
}
