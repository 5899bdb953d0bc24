// Chooses a block's attestations greedily, by the reward that each still adds.
import { bytesEqual } from "@cresset/crypto";
import { type BitArray, narrow, traitsOf, type Value } from "@cresset/spec";
import { type BeaconState, isStateFrom, type Uint8Column } from "@cresset/state";
import {
  checkpointsEqual,
  incrementsTable,
  participationFor,
  previousEpoch,
  rulesOf,
  shufflingAt,
  weightOfFlags,
} from "@cresset/state-transition";
import type { SeatValues, Selection } from "../pools/aggregator.ts";
import { attestationOf, type PooledVote } from "../pools/attestation-pool.ts";

type Data = Value<"AttestationData">;

export interface PackedAttestation {
  readonly attestation: Value<"Attestation">;
  /** The sum, over its attesters, of effective balance increments times the weight of their new flags. */
  readonly weight: number;
}

const WEIGHTS_BY_FLAGS = Array.from({ length: 8 }, (_, flags) => weightOfFlags(flags));

/** One committee's vote, with what each of its seats would still earn. */
interface Part {
  readonly vote: PooledVote;
  readonly values: SeatValues;
  selection: Selection;
}

/** Where several forks start at once, a state has lost the version that the epoch before was signed with. */
export function checksSignaturesOf({ spec, fork }: BeaconState, epoch: number): boolean {
  return bytesEqual(epoch < fork.epoch ? fork.previousVersion : fork.currentVersion, spec.forkVersionAt(epoch));
}

function sameMembers(left: Uint32Array, right: Uint32Array): boolean {
  if (left.length !== right.length) return false;
  const isSameView = left.buffer === right.buffer && left.byteOffset === right.byteOffset;
  return isSameView || left.every((member, seat) => member === right[seat]);
}

function isIncludable(state: BeaconState, { data, committeeIndex, committee }: PooledVote): boolean {
  const { spec } = state;
  const [slot, epoch] = [narrow(data.slot), narrow(data.target.epoch)];
  const delay = state.slot - slot;
  if (epoch < previousEpoch(state) || !checksSignaturesOf(state, epoch)) return false;
  if (delay < spec.preset.MIN_ATTESTATION_INCLUSION_DELAY) return false;
  if (delay > rulesOf(state).maxInclusionDelay(spec.preset)) return false;
  // Before Electra each committee signed its index, and only a signed 0 still fits the new format.
  const isOfOlderForm = traitsOf(state.forkName).mergesCommittees && !spec.traitsAt(data.slot).mergesCommittees;
  if (isOfOlderForm && data.index > 0n) return false;
  const justified = epoch === state.epoch ? state.currentJustifiedCheckpoint : state.previousJustifiedCheckpoint;
  if (!checkpointsEqual(data.source, justified)) return false;
  // The vote may come from a branch with another shuffling.
  const shuffling = shufflingAt(state, epoch);
  return (
    committeeIndex < shuffling.committeesPerSlot && sameMembers(shuffling.committee(slot, committeeIndex), committee)
  );
}

function pendingBits(state: BeaconState<"phase0">, data: Data): BitArray[] {
  const pending = narrow(data.target.epoch) === state.epoch ? "currentEpochAttestations" : "previousEpochAttestations";
  return state[pending]
    .filter((each) => each.data.slot === data.slot && each.data.index === data.index)
    .map((each) => each.aggregationBits);
}

/** Flat copies of the state's participation. A full pool reads two million flags at random, which pages make slow. */
type FlatFlags = Map<Uint8Column, Uint8Array>;

/** The flags that the chain already holds for each seat. In phase0 only a validator's first inclusion pays. */
function heldFlags(state: BeaconState, { data, committee }: PooledVote, flat: FlatFlags): Uint8Array {
  const held = new Uint8Array(committee.length);
  if (!isStateFrom(state, "altair")) {
    const included = pendingBits(state, data);
    return held.map((_, seat) => (included.some((bits) => bits.get(seat)) ? WEIGHTS_BY_FLAGS.length - 1 : 0));
  }
  const participation = participationFor(state, data);
  const flags = flat.get(participation) ?? new Uint8Array(participation.length);
  if (!flat.has(participation)) participation.encodeInto(flags);
  flat.set(participation, flags);
  for (let seat = 0; seat < committee.length; seat++) held[seat] = flags[committee[seat]];
  return held;
}

function partOf(state: BeaconState, vote: PooledVote, flat: FlatFlags): Part {
  const { data, committee } = vote;
  const parentSlot = narrow(state.latestBlockHeader.slot);
  const flags = rulesOf(state).participationFlags(state, data, state.slot - narrow(data.slot), parentSlot);
  const held = heldFlags(state, vote, flat);
  const increments = incrementsTable(state);
  const values = new Uint32Array(committee.length);
  for (let seat = 0; seat < committee.length; seat++) {
    const added = flags & ~held[seat];
    if (added !== 0) values[seat] = WEIGHTS_BY_FLAGS[added] * increments[committee[seat]];
  }
  return { vote, values, selection: vote.signatures.select(values) };
}

function weightOf(parts: readonly Part[]): number {
  return parts.reduce((total, part) => total + part.selection.value, 0);
}

/** Makes one attestation of what `parts` have selected, and has each select anew from the seats that are left. */
function take(state: BeaconState, parts: readonly Part[]): PackedAttestation {
  const used = parts.filter((part) => part.selection.value > 0);
  const selections = used.map(({ vote, selection }) => ({ committeeIndex: vote.committeeIndex, ...selection }));
  const attestation = attestationOf(state.spec, state.forkName, used[0].vote.data, selections);
  const weight = weightOf(used);
  for (const part of used) {
    for (const seat of part.selection.bits.getTrueBitIndexes()) part.values[seat] = 0;
    part.selection = part.vote.signatures.select(part.values);
  }
  return { attestation, weight };
}

/** `state` is at the block's slot and, under Gloas, has its parent's payload applied if the block builds on that. */
export function packAttestations(state: BeaconState, votes: readonly PooledVote[]): PackedAttestation[] {
  const { preset } = state.spec;
  const flat: FlatFlags = new Map();
  // Before Electra the data names its committee, so that no two committees share a candidate.
  const byData = new Map<string, Part[]>();
  for (const vote of votes.filter((each) => isIncludable(state, each))) {
    byData.set(vote.dataRoot, [...(byData.get(vote.dataRoot) ?? []), partOf(state, vote, flat)]);
  }
  const candidates = [...byData.values()];
  const room = traitsOf(state.forkName).maxAttestations(preset);
  const packed: PackedAttestation[] = [];
  while (packed.length < room) {
    const best = candidates.reduce((leader, parts) => (weightOf(parts) > weightOf(leader) ? parts : leader), []);
    if (weightOf(best) === 0) break;
    packed.push(take(state, best));
  }
  return packed;
}
