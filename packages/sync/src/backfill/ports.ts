// What backfill needs of the chain.
import type { Chain } from "@cresset/chain";

export type BackfillChain = Pick<
  Chain,
  "spec" | "clock" | "anchor" | "advertisedFinality" | "history" | "filler" | "custody" | "sidecars" | "work"
>;
