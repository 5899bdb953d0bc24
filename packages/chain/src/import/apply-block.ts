import { toHex } from "@cresset/crypto";
import type { BlockNode, NewBlock } from "@cresset/fork-choice";
import { narrow } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { attestingIndices, payloadCommittee, shufflingAt } from "@cresset/state-transition";
import { voteOf } from "../block-summary.ts";
import type { ChainContext } from "../context.ts";
import type { Outline } from "../history/outline.ts";
import { equivocatorsOf, seatsOf } from "../vote-indices.ts";

/** Gives fork choice a verified block, and the votes and slashings in it. `state` is its post-state. */
export function applyBlock(
  { forkChoice, states }: ChainContext,
  summary: NewBlock,
  { body }: Outline["message"],
  state: BeaconState,
): BlockNode {
  const canBeReorged = summary.slot + 1 >= forkChoice.currentSlot;
  const slotAttesters = canBeReorged ? shufflingAt(state, state.epoch).attestersOf(summary.slot) : undefined;
  const node = forkChoice.onBlock({ ...summary, slotAttesters });
  states.addBlock(summary, state);

  // A block may hold votes for blocks that we have pruned or never saw. Those count for nothing.
  for (const attestation of body.attestations) {
    const vote = voteOf(attestation.data);
    forkChoice.onAttestation(vote, attestingIndices(shufflingAt(state, vote.target.epoch), attestation), true);
  }
  for (const slashing of body.attesterSlashings) forkChoice.onEquivocation(equivocatorsOf(slashing));
  if (!("payloadAttestations" in body) || !isStateFrom(state, "gloas")) return node;

  for (const { data, aggregationBits } of body.payloadAttestations) {
    const voted = forkChoice.get(toHex(data.beaconBlockRoot));
    if (!voted?.hasSeparatePayload || voted.slot !== narrow(data.slot)) continue;
    const committee = payloadCommittee(state, voted.slot);
    const voters = aggregationBits.getTrueBitIndexes().map((seat) => committee[seat]);
    forkChoice.onPayloadVote(voted.root, seatsOf(committee, voters), data);
  }
  return node;
}
