import { bytesEqual } from "@cresset/crypto";
import {
  narrow,
  PARTICIPATION_FLAG_WEIGHTS,
  PROPOSER_WEIGHT,
  TIMELY_HEAD_FLAG_INDEX,
  TIMELY_SOURCE_FLAG_INDEX,
  type Value,
  WEIGHT_DENOMINATOR,
} from "@cresset/spec";
import type { BeaconState, Uint8Column } from "@cresset/state";
import { blockRootAtEpoch, blockRootAtSlot } from "../accessors.ts";
import { effectiveIncrements, increaseBalance, incrementsTable, TOO_MANY_INCREMENTS } from "../balances.ts";
import { proposerAt } from "../committees/proposers.ts";
import { ALL_FLAGS, TARGET_FLAG } from "../epoch-survey.ts";
import { uint64 } from "../errors.ts";
import { checkAttestation, checkSource, isForCurrentEpoch } from "../phase0/attestations.ts";
import { rulesOf } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { baseRewardPerIncrement } from "./rewards.ts";

const PROPOSER_REWARD_DENOMINATOR = BigInt(
  ((WEIGHT_DENOMINATOR - PROPOSER_WEIGHT) * WEIGHT_DENOMINATOR) / PROPOSER_WEIGHT,
);

export function weightOfFlags(flags: number): number {
  return PARTICIPATION_FLAG_WEIGHTS.reduce((total, weight, flag) => total + weight * ((flags >> flag) & 1), 0);
}

export function participationFlags(state: BeaconState, data: Value<"AttestationData">, delay: number): number {
  const { preset } = state.spec;
  checkSource(state, data);
  const hasTarget = bytesEqual(data.target.root, blockRootAtEpoch(state, narrow(data.target.epoch)));
  const hasHead = bytesEqual(data.beaconBlockRoot, blockRootAtSlot(state, narrow(data.slot))) && hasTarget;
  let flags = 0;
  if (delay <= Math.sqrt(preset.SLOTS_PER_EPOCH)) flags |= 1 << TIMELY_SOURCE_FLAG_INDEX;
  if (hasTarget && delay <= rulesOf(state).maxInclusionDelay(preset)) flags |= TARGET_FLAG;
  if (hasHead && delay === preset.MIN_ATTESTATION_INCLUSION_DELAY) flags |= 1 << TIMELY_HEAD_FLAG_INDEX;
  return flags;
}

export function participationFor(state: StateFrom<"altair">, data: Value<"AttestationData">): Uint8Column {
  return isForCurrentEpoch(state, data) ? state.currentEpochParticipation : state.previousEpochParticipation;
}

/** Sets the attesters' flags, and rewards the proposer for those that are new. */
export function recordParticipation(
  state: StateFrom<"altair">,
  participation: Uint8Column,
  attesters: Uint32Array,
  flags: number,
): void {
  const { effectiveBalance } = state.validators;
  const { EFFECTIVE_BALANCE_INCREMENT } = state.spec.preset;
  const table = incrementsTable(state);
  const incrementsByNewFlags = new Float64Array(ALL_FLAGS + 1);
  for (let position = 0; position < attesters.length; position++) {
    const index = attesters[position];
    const before = participation.get(index);
    const added = flags & ~before;
    if (added === 0) continue;
    participation.set(index, before | added);
    const increments = table[index];
    incrementsByNewFlags[added] +=
      increments < TOO_MANY_INCREMENTS
        ? increments
        : effectiveIncrements(effectiveBalance, index, EFFECTIVE_BALANCE_INCREMENT);
  }
  const weighted = incrementsByNewFlags.reduce(
    (total, increments, added) => total + BigInt(increments) * BigInt(weightOfFlags(added)),
    0n,
  );
  const numerator = uint64(weighted * baseRewardPerIncrement(state));
  increaseBalance(state, proposerAt(state), numerator / PROPOSER_REWARD_DENOMINATOR);
}

export function processAttestation(
  state: StateFrom<"altair">,
  attestation: Value<"Attestation">,
  signatures: SignatureBatch,
): void {
  const { data } = attestation;
  const { attesters, delay } = checkAttestation(state, attestation, signatures);
  recordParticipation(state, participationFor(state, data), attesters, participationFlags(state, data, delay));
}
