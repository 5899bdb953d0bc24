import { domainOf } from "../accessors.ts";
import { currentEpochProposers } from "../committees/proposers.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import type { ForkRules } from "../rules.ts";
import { participation, participationFlags, processAttestation } from "./attestations.ts";
import { processBlock } from "./block.ts";
import { addValidator, applyDeposit, expectedDepositCount } from "./deposits.ts";
import { initiateValidatorExit, processVoluntaryExit, validatorChurnLimit } from "./exits.ts";
import * as history from "./history.ts";
import { processJustificationAndFinalization } from "./justification.ts";
import { processEffectiveBalanceUpdates, processRegistryUpdates } from "./registry.ts";
import { processRewardsAndPenalties } from "./rewards.ts";
import { processSlashings, slashValidator } from "./slashings.ts";
import { weakSubjectivityPeriod } from "./weak-subjectivity.ts";

export function phase0Rules(): ForkRules {
  return {
    processSlot: history.processSlot,
    epochSteps: {
      justificationAndFinalization: processJustificationAndFinalization,
      rewardsAndPenalties: processRewardsAndPenalties,
      registryUpdates: (state, survey) => processRegistryUpdates(state, survey, validatorChurnLimit(state)),
      slashings: processSlashings,
      eth1DataReset: history.processEth1DataReset,
      effectiveBalanceUpdates: processEffectiveBalanceUpdates,
      slashingsReset: history.processSlashingsReset,
      randaoMixesReset: history.processRandaoMixesReset,
      historicalRootsUpdate: history.processHistoricalRootsUpdate,
      participationRecordUpdates: history.processParticipationRecordUpdates,
    },
    processBlock,
    processAttestation,
    processVoluntaryExit,
    applyDeposit,
    expectedDepositCount,
    penalties: {
      inactivityPenaltyQuotient: "INACTIVITY_PENALTY_QUOTIENT",
      minSlashingPenaltyQuotient: "MIN_SLASHING_PENALTY_QUOTIENT",
      proportionalSlashingMultiplier: "PROPORTIONAL_SLASHING_MULTIPLIER",
      whistleblowerRewardQuotient: "WHISTLEBLOWER_REWARD_QUOTIENT",
    },
    sampling: { randomBytes: 1, maxEffectiveBalance: "MAX_EFFECTIVE_BALANCE" },
    maxInclusionDelay: (preset) => preset.SLOTS_PER_EPOCH,
    participationFlags,
    participation,
    voluntaryExitDomain: (state, exitEpoch) => domainOf(state, "VOLUNTARY_EXIT", exitEpoch),
    maxEffectiveBalance: (preset) => preset.MAX_EFFECTIVE_BALANCE,
    proposerCandidates: activeIndicesAt,
    proposers: currentEpochProposers,
    addValidator,
    initiateValidatorExit,
    slashValidator,
    weakSubjectivityPeriod,
  };
}
