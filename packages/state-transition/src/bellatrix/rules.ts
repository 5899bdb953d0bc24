import type { Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { altairRules } from "../altair/rules.ts";
import { processSyncAggregate } from "../altair/sync-committee.ts";
import { enterFork } from "../enter-fork.ts";
import { beginBlock, processBody } from "../phase0/block.ts";
import type { ForkRules } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import { isExecutionEnabled, processExecutionPayload } from "./execution-payload.ts";

function processBlock(
  state: BeaconState<"bellatrix">,
  { body }: Value<"BeaconBlock", "bellatrix">,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  const parentSlot = beginBlock(state, header);
  if (isExecutionEnabled(state, body)) processExecutionPayload(state, body);
  processBody(state, body, signatures, parentSlot);
  processSyncAggregate(state, body.syncAggregate, signatures);
}

export function bellatrixRules(): ForkRules {
  const altair = altairRules();
  return {
    ...altair,
    upgrade: (pre) => enterFork(pre, "bellatrix"),
    processBlock,
    penalties: {
      ...altair.penalties,
      inactivityPenaltyQuotient: "INACTIVITY_PENALTY_QUOTIENT_BELLATRIX",
      minSlashingPenaltyQuotient: "MIN_SLASHING_PENALTY_QUOTIENT_BELLATRIX",
      proportionalSlashingMultiplier: "PROPORTIONAL_SLASHING_MULTIPLIER_BELLATRIX",
    },
  };
}
