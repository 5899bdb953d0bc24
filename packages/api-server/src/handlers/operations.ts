import { ApiError, type BeaconHandlers } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { traitsOf, type Value } from "@cresset/spec";
import type { BeaconApiParts } from "../parts.ts";
import { requireFork } from "../refusals.ts";
import { submitEach, submitOne } from "../submission.ts";

/** The caller's header chose the type that it was read as, but it must fit the blocks and topic of today. */
function checkSlashingSize({ spec, clock }: Chain, { attestation1, attestation2 }: Value<"AttesterSlashing">): void {
  const fork = spec.forkAtSlot(clock.currentSlot);
  const committees = traitsOf(fork).mergesCommittees ? spec.preset.MAX_COMMITTEES_PER_SLOT : 1;
  const limit = committees * spec.preset.MAX_VALIDATORS_PER_COMMITTEE;
  if (Math.max(attestation1.attestingIndices.length, attestation2.attestingIndices.length) <= limit) return;
  throw new ApiError(400, `Invalid attesting_indices: an attestation of ${fork} names at most ${limit} validators`);
}

export function operationHandlers({ chain, pools, gossip }: BeaconApiParts) {
  return {
    getPoolVoluntaryExits: () => ({ data: pools.voluntaryExits.pending() }),
    getPoolProposerSlashings: () => ({ data: pools.proposerSlashings.pending() }),
    getPoolAttesterSlashingsV2: () => ({
      version: chain.spec.forkAtSlot(chain.clock.currentSlot),
      data: pools.attesterSlashings.pending(),
    }),
    getPoolBLSToExecutionChanges: () => ({ data: pools.credentialChanges.pending() }),

    submitPoolVoluntaryExit: ({ body }) =>
      submitOne(body, {
        judge: (exit) => pools.submitVoluntaryExit(exit),
        broadcast: (exit) => gossip.publish("voluntary_exit", exit),
      }),

    submitPoolProposerSlashings: ({ body }) =>
      submitOne(body, {
        judge: (slashing) => pools.submitProposerSlashing(slashing),
        broadcast: (slashing) => gossip.publish("proposer_slashing", slashing),
      }),

    submitPoolAttesterSlashingsV2({ body }) {
      checkSlashingSize(chain, body);
      return submitOne(body, {
        judge: (slashing) => pools.submitAttesterSlashing(slashing),
        broadcast: (slashing) => gossip.publish("attester_slashing", slashing),
      });
    },

    submitPoolBLSToExecutionChange: ({ body }) =>
      submitEach(body, {
        judge: (change) => pools.submitCredentialChange(change),
        broadcast: (change) => gossip.publish("bls_to_execution_change", change),
      }),

    getExecutionPayloadBid({ slot, builderIndex }) {
      const { currentSlot } = chain.clock;
      if (slot !== currentSlot && slot !== currentSlot + 1) {
        throw new ApiError(400, `Invalid slot: expected the current slot, ${currentSlot}, or the next`);
      }
      if (builderIndex >= requireFork(chain.head.state, "gloas").builders.length) {
        throw new ApiError(400, "Invalid builder_index: there is no such builder");
      }
      const bid = pools.bids.from(slot, BigInt(builderIndex));
      if (bid === undefined) throw new ApiError(404, `No bid from builder ${builderIndex} for slot ${slot}`);
      return { version: chain.spec.forkAtSlot(slot), data: bid.message };
    },

    publishExecutionPayloadBid: ({ body }) =>
      submitOne(body, {
        judge: (bid) => pools.submitBid(bid),
        broadcast: (bid) => gossip.publish("execution_payload_bid", bid),
      }),

    submitProposerPreferences: ({ body }) =>
      submitEach(body, {
        judge: (preferences) => pools.submitProposerPreferences(preferences),
        broadcast: (preferences) => {
          chain.custody.attach([Number(preferences.message.validatorIndex)]);
          return gossip.publish("proposer_preferences", preferences);
        },
      }),
  } satisfies Partial<BeaconHandlers>;
}
