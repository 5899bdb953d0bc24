import { ApiError, type BeaconHandlers } from "@cresset/api";
import type { Duty } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { NEWEST_FORK, narrow, SYNC_COMMITTEE_SUBNET_COUNT, traitsOf } from "@cresset/spec";
import { serveDuty } from "../duty-requests.ts";
import { mapLazily } from "../lazy-lists.ts";
import type { BeaconApiParts } from "../parts.ts";
import { submitEach } from "../submission.ts";

export function voteHandlers(parts: BeaconApiParts) {
  const { chain, pools, producer, gossip } = parts;
  const { spec } = chain;
  const published = (duty: Duty, slot: bigint, validator: bigint | number, peers: number): void =>
    producer.traffic.emit("published", { duty, slot: narrow(slot), validator: Number(validator), peers });
  return {
    async produceAttestationData({ slot, committeeIndex }) {
      return {
        data: await serveDuty(parts, "attestation", slot, () => producer.attestationData(slot, committeeIndex)),
      };
    },

    getAggregatedAttestationV2({ slot, attestationDataRoot, committeeIndex }) {
      const data = producer.aggregate(slot, toHex(attestationDataRoot), committeeIndex);
      if (data === undefined) throw new ApiError(404, `No such votes from committee ${committeeIndex} of slot ${slot}`);
      return { version: spec.forkAtSlot(slot), data };
    },

    produceSyncCommitteeContribution({ slot, beaconBlockRoot, subcommitteeIndex }) {
      if (subcommitteeIndex >= SYNC_COMMITTEE_SUBNET_COUNT) {
        throw new ApiError(400, `Invalid subcommittee_index: there are ${SYNC_COMMITTEE_SUBNET_COUNT} subcommittees`);
      }
      const data = producer.contribution(slot, toHex(beaconBlockRoot), subcommitteeIndex);
      if (data === undefined) {
        throw new ApiError(404, `No such messages from subcommittee ${subcommitteeIndex} in slot ${slot}`);
      }
      return { data };
    },

    async producePayloadAttestationData({ slot }) {
      const data = await serveDuty(parts, "payload_vote", slot, () => producer.payloadAttestationData(slot));
      return data && { version: spec.forkAtSlot(slot), data };
    },

    getPoolAttestationsV2({ slot, committeeIndex }) {
      const version = spec.forkAtSlot(slot ?? chain.clock.currentSlot);
      const votes = pools.attestations.votes().filter(
        (vote) =>
          (slot === undefined || narrow(vote.data.slot) === slot) &&
          (committeeIndex === undefined || vote.committeeIndex === committeeIndex) &&
          // One answer has one form, and only Electra changed it.
          spec.traitsAt(vote.data.slot).mergesCommittees === traitsOf(version).mergesCommittees,
      );
      return { version, data: mapLazily(votes, (vote) => pools.attestations.aggregateOf(vote, version)) };
    },

    getPoolPayloadAttestations({ slot }) {
      const slots = slot === undefined ? pools.payloadVotes.heldSlots : [slot];
      return { version: NEWEST_FORK, data: slots.flatMap((each) => pools.payloadVotes.aggregates(each)) };
    },

    submitPoolAttestationsV2: ({ body }) =>
      submitEach(body, {
        judge: (vote) => pools.submitAttestation(vote),
        broadcast: async (vote, { subnet, committee, seat }) =>
          published(
            "attestation",
            vote.data.slot,
            committee[seat],
            await gossip.publish("beacon_attestation", vote, subnet),
          ),
      }),

    publishAggregateAndProofsV2: ({ body }) =>
      submitEach(body, {
        judge: (signed) => pools.submitAggregate(signed),
        broadcast: (signed) => gossip.publish("beacon_aggregate_and_proof", signed),
      }),

    submitPoolSyncCommitteeSignatures: ({ body }) =>
      submitEach(body, {
        judge: (message) => pools.submitSyncMessage(message),
        async broadcast(message, { places }) {
          const peers = await Promise.all(
            places.map(({ subcommittee }) => gossip.publish("sync_committee", message, subcommittee)),
          );
          published("sync_message", message.slot, message.validatorIndex, Math.min(...peers));
        },
      }),

    publishContributionAndProofs: ({ body }) =>
      submitEach(body, {
        judge: (signed) => pools.submitContribution(signed),
        broadcast: (signed) => gossip.publish("sync_committee_contribution_and_proof", signed),
      }),

    submitPayloadAttestationMessages: ({ body }) =>
      submitEach(body, {
        judge: (vote) => pools.submitPayloadVote(vote),
        broadcast: async (vote) =>
          published(
            "payload_vote",
            vote.data.slot,
            vote.validatorIndex,
            await gossip.publish("payload_attestation_message", vote),
          ),
      }),
  } satisfies Partial<BeaconHandlers>;
}
