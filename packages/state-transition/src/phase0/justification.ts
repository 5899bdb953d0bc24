import {
  BitArray,
  GENESIS_EPOCH,
  JUSTIFICATION_BITS_LENGTH,
  TIMELY_TARGET_FLAG_INDEX,
  type Value,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { blockRootAtEpoch, previousEpoch } from "../accessors.ts";
import { totalActiveBalance } from "../balances.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { rulesOf } from "../rules.ts";
import { targetStake } from "../voting-stake.ts";

export interface Checkpoints {
  readonly justified: Value<"Checkpoint">;
  readonly finalized: Value<"Checkpoint">;
}

/** The first two epochs are left alone, so that the checkpoints keep their zero roots. */
function isTooEarly(state: BeaconState): boolean {
  return state.epoch <= GENESIS_EPOCH + 1;
}

/** Bit 0 is the current epoch. */
function weigh(state: BeaconState, previousStake: bigint, currentStake: bigint): Checkpoints & { bits: number } {
  const { epoch, previousJustifiedCheckpoint: older, currentJustifiedCheckpoint: newer } = state;
  const total = totalActiveBalance(state);
  let bits = (state.justificationBits.uint8Array[0] << 1) % 2 ** JUSTIFICATION_BITS_LENGTH;
  let justified = newer;
  for (const [age, stake] of [
    [1, previousStake],
    [0, currentStake],
  ] as const) {
    if (stake * 3n < total * 2n) continue;
    justified = { epoch: BigInt(epoch - age), root: blockRootAtEpoch(state, epoch - age) };
    bits |= 1 << age;
  }

  const links = [
    { mask: 0b1110, source: older, distance: 3n },
    { mask: 0b0110, source: older, distance: 2n },
    { mask: 0b0111, source: newer, distance: 2n },
    { mask: 0b0011, source: newer, distance: 1n },
  ];
  const link = links.findLast(
    ({ mask, source, distance }) => (bits & mask) === mask && source.epoch + distance === BigInt(epoch),
  );
  return { bits, justified, finalized: link?.source ?? state.finalizedCheckpoint };
}

export function processJustificationAndFinalization(state: BeaconState, survey: EpochSurvey): void {
  if (isTooEarly(state)) return;
  const outcome = weigh(state, survey.previousStake[TIMELY_TARGET_FLAG_INDEX], survey.currentTargetStake);
  state.previousJustifiedCheckpoint = state.currentJustifiedCheckpoint;
  state.currentJustifiedCheckpoint = outcome.justified;
  state.finalizedCheckpoint = outcome.finalized;
  state.justificationBits = new BitArray(Uint8Array.of(outcome.bits), JUSTIFICATION_BITS_LENGTH);
}

/** The checkpoints that the state would have if its epoch ended now. It changes no field. */
export function unrealizedCheckpoints(state: BeaconState): Checkpoints {
  if (isTooEarly(state)) return { justified: state.currentJustifiedCheckpoint, finalized: state.finalizedCheckpoint };
  const { previous, current } = rulesOf(state).participation(state);
  const previousStake = targetStake(state, previous, previousEpoch(state));
  const { justified, finalized } = weigh(state, previousStake, targetStake(state, current, state.epoch));
  return { justified, finalized };
}
