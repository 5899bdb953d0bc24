import type { ChainEventMap } from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { BUILDER_INDEX_SELF_BUILD, narrow, type Value } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { attestingIndices, payloadAttesters, payloadCommittee, shufflingAt } from "@cresset/state-transition";
import { syncMembersAt } from "./sync-members.ts";
import type { WatchList } from "./watch-list.ts";

export interface IncludedVote {
  readonly slot: number;
  readonly head: Hex;
  readonly index: number;
  readonly voters: readonly number[];
}

/** Who of the watched was due to be in the block, for the slot before it, and whether each is. */
export type RollCall = ReadonlyMap<number, boolean>;

/** What one block holds of the watched validators. */
export interface BlockContents {
  readonly root: Hex;
  readonly slot: number;
  readonly isSelfBuilt: boolean;
  readonly votes: readonly IncludedVote[];
  readonly sync_message: RollCall;
  readonly payload_vote: RollCall;
}

function rollCall(list: WatchList, members: Uint32Array, present: ArrayLike<number>): RollCall {
  const isIn = new Set(list.among(present));
  return new Map(list.among(members).map((validator) => [validator, isIn.has(validator)]));
}

export function contentsOf(
  { root, slot, block, state }: ChainEventMap["block"],
  list: WatchList,
  parentSlot: number | undefined,
): BlockContents {
  const { body } = block.message;
  const votes = body.attestations.map((attestation: Value<"Attestation">): IncludedVote => {
    const { data } = attestation;
    const voters = list.among(attestingIndices(shufflingAt(state, narrow(data.target.epoch)), attestation));
    return { slot: narrow(data.slot), head: toHex(data.beaconBlockRoot), index: narrow(data.index), voters };
  });
  const { spec } = state;
  // A fork's first block takes messages of the slot before, in which none were due.
  const wasDue = (fork: "altair" | "gloas"): boolean => spec.epochAt(slot - 1) >= spec.forks[fork].epoch;
  const members = wasDue("altair") ? syncMembersAt(state, slot) : new Uint32Array(0);
  const signers = members.filter(
    (_, seat) => "syncAggregate" in body && body.syncAggregate.syncCommitteeBits.get(seat),
  );
  let payloadVotes: RollCall = new Map();
  if (
    "payloadAttestations" in body &&
    isStateFrom(state, "gloas") &&
    parentSlot === slot - 1 &&
    parentSlot > 0 &&
    wasDue("gloas")
  ) {
    const voters = body.payloadAttestations.flatMap((each) => [...payloadAttesters(state, each)]);
    payloadVotes = rollCall(list, payloadCommittee(state, parentSlot), voters);
  }
  return {
    root,
    slot,
    isSelfBuilt:
      "signedExecutionPayloadBid" in body &&
      body.signedExecutionPayloadBid.message.builderIndex === BUILDER_INDEX_SELF_BUILD,
    votes: votes.filter(({ voters }) => voters.length > 0),
    sync_message: rollCall(list, members, signers),
    payload_vote: payloadVotes,
  };
}
