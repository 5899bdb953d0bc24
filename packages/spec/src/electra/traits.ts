import { DENEB_TRAITS } from "../deneb/traits.ts";
import type { ForkTraits } from "../fork-traits.ts";

export const ELECTRA_TRAITS: ForkTraits = {
  ...DENEB_TRAITS,
  hasExecutionRequests: true,
  maxBlobsPerBlock: ({ config }) => config.MAX_BLOBS_PER_BLOCK_ELECTRA,
  blobSubnetCount: (config) => config.BLOB_SIDECAR_SUBNET_COUNT_ELECTRA,
  mergesCommittees: true,
  maxAttestations: (preset) => preset.MAX_ATTESTATIONS_ELECTRA,
  maxAttesterSlashings: (preset) => preset.MAX_ATTESTER_SLASHINGS_ELECTRA,
  stateIndices: { finalizedRoot: 169n, currentCommittee: 86n, nextCommittee: 87n },
};
