import { type Hex, toHex } from "@cresset/crypto";
import { blobCommitmentsOf, blockRootOf, narrow, type SlotClock, type Spec } from "@cresset/spec";
import type { Outline } from "../history/outline.ts";

/** Columns from Fulu on, and blobs before. A sidecar's index counts the same things. */
export type SidecarKind = "blob" | "column";

/** What a block says of its blobs. */
export interface BlobClaim {
  readonly root: Hex;
  readonly slot: number;
  readonly commitments: readonly Uint8Array[];
  /** The proposer's, as it came with the block. */
  readonly signature?: Uint8Array;
}

export function claimOf(spec: Spec, { message, signature }: Outline, root?: Hex): BlobClaim {
  return {
    root: root ?? toHex(blockRootOf(spec, message)),
    slot: narrow(message.slot),
    commitments: blobCommitmentsOf(message.body),
    signature,
  };
}

export function kindAt(spec: Spec, slot: number): SidecarKind {
  return spec.traitsAt(slot).hasColumns ? "column" : "blob";
}

/** The first slot whose sidecars of this kind peers still have to serve. */
export function firstRetainedSlot({ spec, currentEpoch }: SlotClock, kind: SidecarKind): number {
  const retention =
    kind === "column"
      ? spec.config.MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS
      : spec.config.MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS;
  return spec.startSlot(Math.max(0, currentEpoch - retention));
}

export function isWithinRetention(clock: SlotClock, slot: number): boolean {
  return slot >= firstRetainedSlot(clock, kindAt(clock.spec, slot));
}
