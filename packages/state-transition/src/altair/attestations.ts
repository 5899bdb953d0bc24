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
import { increaseBalance } from "../balances.ts";
import { proposerAt } from "../committees/proposers.ts";
import { uint64 } from "../errors.ts";
import { stakeByFlags } from "../increments.ts";
import { checkAttestation, checkSource, isForCurrentEpoch } from "../phase0/attestations.ts";
import { rulesOf } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { addVotes, TARGET_FLAG } from "../voting-stake.ts";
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
  data: Value<"AttestationData">,
  attesters: Uint32Array,
  flags: number,
): void {
  const increment = BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
  const { voters, added } = addVotes(state, participationFor(state, data), narrow(data.target.epoch), attesters, flags);
  const weighted = stakeByFlags(state, voters, added, increment).reduce(
    (total, stake, newFlags) => total + (stake / increment) * BigInt(weightOfFlags(newFlags)),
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
  recordParticipation(state, data, attesters, participationFlags(state, data, delay));
}
