import type { Hex } from "@cresset/crypto";
import { isForkFrom, type SlotClock } from "@cresset/spec";

export interface BlobClaim {
  readonly root: Hex;
  readonly slot: number;
  readonly commitments: readonly Uint8Array[];
}

/** Gates the import of a block, or from Gloas on of its payload. */
export interface DataAvailability {
  isAvailable(claim: BlobClaim): Promise<boolean>;
}

/** Whether peers still have to serve the blobs or columns of `slot`. */
export function isWithinRetention({ spec, currentEpoch }: SlotClock, slot: number): boolean {
  const retention = isForkFrom(spec.forkAtSlot(slot), "fulu")
    ? spec.config.MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS
    : spec.config.MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS;
  return spec.epochAt(slot) + retention >= currentEpoch;
}

/** For a node that holds no sidecars: it never vouches for data that it would have to sample. */
export function availabilityWithoutSidecars(clock: SlotClock): DataAvailability {
  return { isAvailable: async ({ slot, commitments }) => commitments.length === 0 || !isWithinRetention(clock, slot) };
}
