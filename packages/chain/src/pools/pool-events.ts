import { type Cancel, describeError, type Value } from "@cresset/spec";
import type { Logger } from "pino";
import type { UnaggregatedAttestation } from "./attestation-verifier.ts";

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

export type MessageKind = keyof PoolEventMap;

type Listeners = { [Kind in MessageKind]: Set<(message: PoolEventMap[Kind]) => void> };

/** Listeners run for every vote, so they must be quick. One that throws harms nothing else. */
export class PoolEvents {
  private readonly listeners: Listeners = {
    attestation: new Set(),
    aggregate: new Set(),
    sync_message: new Set(),
    contribution: new Set(),
    payload_vote: new Set(),
    voluntary_exit: new Set(),
    proposer_slashing: new Set(),
    attester_slashing: new Set(),
    credential_change: new Set(),
    bid: new Set(),
    proposer_preferences: new Set(),
  };

  constructor(private readonly log: Logger | undefined) {}

  on<Kind extends MessageKind>(kind: Kind, listener: (message: PoolEventMap[Kind]) => void): Cancel {
    this.listeners[kind].add(listener);
    return () => this.listeners[kind].delete(listener);
  }

  emit<Kind extends MessageKind>(kind: Kind, message: PoolEventMap[Kind]): void {
    for (const listener of this.listeners[kind]) {
      try {
        listener(message);
      } catch (error) {
        this.log?.error({ event: kind, error: describeError(error) }, "A listener to the pools failed");
      }
    }
  }
}
