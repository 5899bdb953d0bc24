import { ALTAIR_TRAITS } from "../altair/traits.ts";
import type { ForkTraits } from "../fork-traits.ts";

export const BELLATRIX_TRAITS: ForkTraits = {
  ...ALTAIR_TRAITS,
  hasPayloads: true,
};
