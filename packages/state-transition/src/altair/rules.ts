import type { Value } from "@cresset/spec";
import { type BeaconState, Uint8Column } from "@cresset/state";
import type { Participation } from "../epoch-survey.ts";
import { beginBlock, processBody } from "../phase0/block.ts";
import { addValidator as addPhase0Validator } from "../phase0/deposits.ts";
import { phase0Rules } from "../phase0/rules.ts";
import type { ForkRules } from "../rules.ts";
import type { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { participationFlags, processAttestation } from "./attestations.ts";
import { processInactivityUpdates } from "./inactivity.ts";
import { processRewardsAndPenalties } from "./rewards.ts";
import { processSyncAggregate, processSyncCommitteeUpdates } from "./sync-committee.ts";
import { upgradeToAltair } from "./upgrade.ts";

function processBlock(
  state: BeaconState<"altair">,
  { body }: Value<"BeaconBlock", "altair">,
  header: Value<"BeaconBlockHeader">,
  signatures: SignatureBatch,
): void {
  processBody(state, body, signatures, beginBlock(state, header));
  processSyncAggregate(state, body.syncAggregate, signatures);
}

function addValidator(state: StateFrom<"altair">, deposit: Value<"DepositMessage">): void {
  addPhase0Validator(state, deposit);
  state.previousEpochParticipation.push(0);
  state.currentEpochParticipation.push(0);
  state.inactivityScores.push(0n);
}

function participation(state: StateFrom<"altair">): Participation {
  return { previous: state.previousEpochParticipation, current: state.currentEpochParticipation };
}

function processParticipationFlagUpdates(state: StateFrom<"altair">): void {
  const { previous, current } = participation(state);
  state.previousEpochParticipation = current.clone(previous.shape);
  state.currentEpochParticipation = Uint8Column.zeroed(current.shape, state.validators.length);
}

export function altairRules(): ForkRules {
  const phase0 = phase0Rules();
  return {
    ...phase0,
    upgrade: upgradeToAltair,
    epochSteps: {
      ...phase0.epochSteps,
      inactivityUpdates: processInactivityUpdates,
      rewardsAndPenalties: processRewardsAndPenalties,
      participationRecordUpdates: undefined,
      participationFlagUpdates: processParticipationFlagUpdates,
      syncCommitteeUpdates: processSyncCommitteeUpdates,
    },
    processBlock,
    processAttestation,
    penalties: {
      ...phase0.penalties,
      inactivityPenaltyQuotient: "INACTIVITY_PENALTY_QUOTIENT_ALTAIR",
      minSlashingPenaltyQuotient: "MIN_SLASHING_PENALTY_QUOTIENT_ALTAIR",
      proportionalSlashingMultiplier: "PROPORTIONAL_SLASHING_MULTIPLIER_ALTAIR",
    },
    participationFlags,
    participation,
    addValidator,
  };
}
