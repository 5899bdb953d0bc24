import { COMPOUNDING_WITHDRAWAL_PREFIX, FAR_FUTURE_EPOCH } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { activationExitEpoch } from "../accessors.ts";
import { denebRules } from "../deneb/rules.ts";
import type { EpochSurvey } from "../epoch-survey.ts";
import { isDueForEjection, isEligibleForActivation } from "../phase0/registry.ts";
import { applyCorrelationPenalties } from "../phase0/slashings.ts";
import type { ForkRules } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { processAttestation, processBlock } from "./block.ts";
import { electraChurnLimits, periodForChurn } from "./churn.ts";
import { processPendingConsolidations } from "./consolidations.ts";
import { applyDeposit, expectedDepositCount, processDepositRequest, processPendingDeposits } from "./deposits.ts";
import { upgradeToElectra } from "./upgrade.ts";
import { initiateValidatorExit, planWithdrawals, processVoluntaryExit } from "./withdrawals.ts";

function processRegistryUpdates(state: StateFrom<"electra">, { registryCandidates }: EpochSurvey): void {
  const { activationEligibilityEpoch, activationEpoch, effectiveBalance } = state.validators;
  for (const index of registryCandidates) {
    const isFunded = effectiveBalance.get(index) >= state.spec.preset.MIN_ACTIVATION_BALANCE;
    if (isFunded && activationEligibilityEpoch.get(index) === FAR_FUTURE_EPOCH) {
      activationEligibilityEpoch.set(index, state.epoch + 1);
    } else if (isDueForEjection(state, index)) {
      initiateValidatorExit(state, index);
    } else if (isEligibleForActivation(state, index)) {
      activationEpoch.set(index, activationExitEpoch(state));
    }
  }
}

function processSlashings(state: BeaconState, survey: EpochSurvey): void {
  const increment = BigInt(state.spec.preset.EFFECTIVE_BALANCE_INCREMENT);
  applyCorrelationPenalties(
    state,
    survey,
    (increments, slashed, total) => (slashed / (total / increment)) * increments,
  );
}

function weakSubjectivityPeriod(state: BeaconState): number {
  const { exit, consolidation } = electraChurnLimits(state);
  return periodForChurn(state, exit + consolidation);
}

export function electraRules(): ForkRules {
  const deneb = denebRules();
  return {
    ...deneb,
    upgrade: upgradeToElectra,
    epochSteps: {
      ...deneb.epochSteps,
      registryUpdates: processRegistryUpdates,
      slashings: processSlashings,
      pendingDeposits: processPendingDeposits,
      pendingConsolidations: processPendingConsolidations,
    },
    processBlock,
    processAttestation,
    processVoluntaryExit,
    processDepositRequest,
    applyDeposit,
    expectedDepositCount,
    expectedWithdrawals: planWithdrawals,
    penalties: {
      ...deneb.penalties,
      minSlashingPenaltyQuotient: "MIN_SLASHING_PENALTY_QUOTIENT_ELECTRA",
      whistleblowerRewardQuotient: "WHISTLEBLOWER_REWARD_QUOTIENT_ELECTRA",
    },
    sampling: { randomBytes: 2, maxEffectiveBalance: "MAX_EFFECTIVE_BALANCE_ELECTRA" },
    maxEffectiveBalance: (preset, prefix) =>
      prefix === COMPOUNDING_WITHDRAWAL_PREFIX ? preset.MAX_EFFECTIVE_BALANCE_ELECTRA : preset.MIN_ACTIVATION_BALANCE,
    initiateValidatorExit,
    churnLimits: electraChurnLimits,
    weakSubjectivityPeriod,
  };
}
