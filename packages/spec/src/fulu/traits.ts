import { ELECTRA_TRAITS } from "../electra/traits.ts";
import type { ForkTraits } from "../fork-traits.ts";

export const FULU_TRAITS: ForkTraits = {
  ...ELECTRA_TRAITS,
  hasProposerLookahead: true,
  hasColumns: true,
  proofsPerBlob: (preset) => preset.CELLS_PER_EXT_BLOB,
  maxBlobsPerBlock: (spec, epoch) => spec.blobParameters(epoch).maxBlobsPerBlock,
};
