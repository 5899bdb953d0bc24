import { hashPair, toHex } from "@cresset/crypto";
import type { BeaconState } from "@cresset/state";

/** What the chain records for the era that ends with this state. */
export function ownEraRoot({ blockRoots, stateRoots }: BeaconState): Uint8Array {
  return hashPair(blockRoots.root(), stateRoots.root());
}

/** What a later state has recorded for an era, if it has reached its end. */
export function recordedEraRoot(state: BeaconState, era: number): Uint8Array | undefined {
  const { historicalRoots } = state;
  if (era <= historicalRoots.length) return historicalRoots.get(era - 1);
  const position = era - 1 - historicalRoots.length;
  if (!("historicalSummaries" in state) || position >= state.historicalSummaries.length) return undefined;
  const { blockSummaryRoot, stateSummaryRoot } = state.historicalSummaries.get(position);
  return hashPair(blockSummaryRoot, stateSummaryRoot);
}

/** A network's name is text from outside, and must not become a path. */
export function eraFileName(state: BeaconState, era: number): string {
  const network = state.spec.config.CONFIG_NAME.replace(/[^\w-]/g, "_");
  const root = era === 0 ? state.genesisValidatorsRoot : ownEraRoot(state);
  return `${network}-${String(era).padStart(5, "0")}-${toHex(root).slice(2, 10)}.era`;
}
