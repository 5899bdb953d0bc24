import { narrow } from "@cresset/spec";
import { type BeaconState, Uint8Column, Uint64Column } from "@cresset/state";
import { enterFork } from "../enter-fork.ts";
import { pendingAttesters } from "../phase0/attestations.ts";
import { participationFlags } from "./attestations.ts";
import { computeNextSyncCommittee } from "./sync-committee.ts";

export function upgradeToAltair(pre: BeaconState<"phase0">): BeaconState<"altair"> {
  const post = enterFork(pre, "altair");
  const { length } = post.validators;
  const previous = Uint8Column.zeroed(post.previousEpochParticipation.shape, length);
  post.previousEpochParticipation = previous;
  post.currentEpochParticipation = Uint8Column.zeroed(post.currentEpochParticipation.shape, length);
  post.inactivityScores = Uint64Column.zeroed(post.inactivityScores.shape, length);

  for (const attestation of pre.previousEpochAttestations) {
    const flags = participationFlags(post, attestation.data, narrow(attestation.inclusionDelay));
    for (const index of pendingAttesters(post, attestation)) previous.set(index, previous.get(index) | flags);
  }
  post.currentSyncCommittee = computeNextSyncCommittee(post);
  post.nextSyncCommittee = post.currentSyncCommittee;
  return post;
}
