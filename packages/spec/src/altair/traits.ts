import type { ForkTraits } from "../fork-traits.ts";
import { PHASE0_TRAITS } from "../phase0/traits.ts";

export const ALTAIR_TRAITS: ForkTraits = {
  ...PHASE0_TRAITS,
  hasSyncCommittees: true,
  messageIdCoversTopic: true,
};
