import type { Value } from "@cresset/spec";
import type { AggregateVote, SingleVote, UnaggregatedAttestation } from "./attestation-verifier.ts";

/** Each message as it came, by gossip or from the API, once its rules have accepted it and its pool has it. */
export interface PoolEventMap {
  attestation: UnaggregatedAttestation;
  aggregate: Value<"SignedAggregateAndProof">;
  sync_message: Value<"SyncCommitteeMessage">;
  contribution: Value<"SignedContributionAndProof">;
  payload_vote: Value<"PayloadAttestationMessage">;
  voluntary_exit: Value<"SignedVoluntaryExit">;
  proposer_slashing: Value<"ProposerSlashing">;
  attester_slashing: Value<"AttesterSlashing">;
  credential_change: Value<"SignedBLSToExecutionChange">;
  bid: Value<"SignedExecutionPayloadBid">;
  proposer_preferences: Value<"SignedProposerPreferences">;
}

/** Votes with their voters, for those who watch validators. */
export interface VoteEventMap {
  single: SingleVote;
  aggregate: AggregateVote;
  /** Ignored, since its validator has voted in that epoch already. Nothing in it has been verified. */
  repeat: { readonly validator: number; readonly attestation: UnaggregatedAttestation };
}
