import { BELLATRIX_TRAITS } from "../bellatrix/traits.ts";
import type { ForkTraits } from "../fork-traits.ts";

export const CAPELLA_TRAITS: ForkTraits = {
  ...BELLATRIX_TRAITS,
  hasWithdrawals: true,
};
