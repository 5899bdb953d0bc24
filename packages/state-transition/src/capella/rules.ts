import { ZERO_ROOT } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { bellatrixRules } from "../bellatrix/rules.ts";
import { enterFork } from "../enter-fork.ts";
import { endsHistoricalPeriod } from "../phase0/history.ts";
import type { ForkRules } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { processBlock } from "./block.ts";
import { planWithdrawals } from "./withdrawals.ts";

function upgradeToCapella(pre: BeaconState<"bellatrix">): BeaconState<"capella"> {
  const post = enterFork(pre, "capella");
  post.latestExecutionPayloadHeader = { ...pre.latestExecutionPayloadHeader, withdrawalsRoot: ZERO_ROOT };
  return post;
}

function processHistoricalSummariesUpdate(state: StateFrom<"capella">): void {
  if (!endsHistoricalPeriod(state)) return;
  state.historicalSummaries.push({
    blockSummaryRoot: state.blockRoots.root(),
    stateSummaryRoot: state.stateRoots.root(),
  });
}

export function capellaRules(): ForkRules {
  const bellatrix = bellatrixRules();
  return {
    ...bellatrix,
    upgrade: upgradeToCapella,
    epochSteps: {
      ...bellatrix.epochSteps,
      historicalRootsUpdate: undefined,
      historicalSummariesUpdate: processHistoricalSummariesUpdate,
    },
    processBlock,
    expectedWithdrawals: planWithdrawals,
  };
}
