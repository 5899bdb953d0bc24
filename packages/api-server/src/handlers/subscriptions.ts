import { ApiError, type BeaconHandlers } from "@cresset/api";
import { computeSubnetForAttestation, subnetOfSyncSeat } from "@cresset/spec";
import { attachValidators } from "../duty-requests.ts";
import type { BeaconApiParts } from "../parts.ts";

/** These need no state, so they are taken while the node syncs, and hold once it has. */
export function subscriptionHandlers(parts: BeaconApiParts) {
  const {
    chain: { spec },
    gossip,
  } = parts;
  const { MAX_COMMITTEES_PER_SLOT, SYNC_COMMITTEE_SIZE } = spec.preset;
  return {
    prepareBeaconCommitteeSubnet({ body }) {
      const duties = body.map(({ slot, committeeIndex, committeesAtSlot, isAggregator }, item) => {
        if (committeesAtSlot > MAX_COMMITTEES_PER_SLOT) {
          throw new ApiError(400, `Invalid committees_at_slot in item ${item}: the most is ${MAX_COMMITTEES_PER_SLOT}`);
        }
        if (committeeIndex >= committeesAtSlot) {
          throw new ApiError(400, `Invalid committee_index in item ${item}: it must be below committees_at_slot`);
        }
        return {
          slot,
          isAggregator,
          subnet: computeSubnetForAttestation(spec, committeesAtSlot, slot, committeeIndex),
        };
      });
      gossip.addAttesterDuties(duties);
      attachValidators(parts, body);
    },

    prepareSyncCommitteeSubnets({ body }) {
      const duties = body.flatMap(({ syncCommitteeIndices: seats, untilEpoch }, item) => {
        if (seats.some((seat) => seat >= SYNC_COMMITTEE_SIZE)) {
          throw new ApiError(
            400,
            `Invalid sync_committee_indices in item ${item}: there are ${SYNC_COMMITTEE_SIZE} seats`,
          );
        }
        return [...new Set(seats.map((seat) => subnetOfSyncSeat(spec, seat)))].map((subnet) => ({
          subnet,
          untilEpoch,
        }));
      });
      gossip.addSyncDuties(duties);
    },
  } satisfies Partial<BeaconHandlers>;
}
