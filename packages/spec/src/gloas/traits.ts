import type { ForkTraits } from "../fork-traits.ts";
import { FULU_TRAITS } from "../fulu/traits.ts";

export const GLOAS_TRAITS: ForkTraits = {
  ...FULU_TRAITS,
  hasSeparatePayload: true,
  hasProgressiveLists: true,
  deadlineSuffix: "_GLOAS",
  retentionChurnQuotient(config) {
    const exits = 3n * config.CHURN_LIMIT_QUOTIENT_GLOAS;
    const consolidations = config.CONSOLIDATION_CHURN_LIMIT_QUOTIENT;
    return (exits * consolidations) / (2n * consolidations + exits);
  },
  stateIndices: { finalizedRoot: 735n, currentCommittee: 2945n, nextCommittee: 2946n },
  // The hash that the block's bid builds on.
  executionHashIndex: 2856n,
};
