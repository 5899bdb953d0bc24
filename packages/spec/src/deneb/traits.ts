import { CAPELLA_TRAITS } from "../capella/traits.ts";
import type { ForkTraits } from "../fork-traits.ts";

export const DENEB_TRAITS: ForkTraits = {
  ...CAPELLA_TRAITS,
  hasLastingExits: true,
  hasBlobs: true,
  maxBlobsPerBlock: ({ config }) => config.MAX_BLOBS_PER_BLOCK,
  blobSubnetCount: (config) => config.BLOB_SIDECAR_SUBNET_COUNT,
  hasLongVoteWindow: true,
  executionHashIndex: 812n,
};
