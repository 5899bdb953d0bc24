import { minBigint } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { isActiveValidator } from "../accessors.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import { periodForChurn, shareOfStake } from "../electra/churn.ts";
import { fuluRules } from "../fulu/rules.ts";
import { processSlot as processPhase0Slot } from "../phase0/history.ts";
import type { ChurnLimits, ForkRules } from "../rules.ts";
import type { StateFrom } from "../state-types.ts";
import { participationFlags, processAttestation } from "./attestations.ts";
import { processBlock } from "./block.ts";
import { processPtcWindow } from "./payload-committee.ts";
import { setPayloadAvailability } from "./payloads.ts";
import { processBuilderPendingPayments, slashValidator } from "./payments.ts";
import { upgradeToGloas } from "./upgrade.ts";
import { planWithdrawals } from "./withdrawals.ts";

function processSlot(state: StateFrom<"gloas">): void {
  processPhase0Slot(state);
  setPayloadAvailability(state, state.slot + 1, false);
}

function proposerCandidates(state: BeaconState, epoch: number): Uint32Array {
  const { validators } = state;
  const active = activeIndicesAt(state, epoch);
  const slashed = validators.slashedIndices().filter((index) => isActiveValidator(state, index, epoch));
  if (slashed.length === 0) return active;
  const candidates = new Uint32Array(active.length - slashed.length);
  let [from, count] = [0, 0];
  for (const index of slashed) {
    const end = active.indexOf(index, from);
    candidates.set(active.subarray(from, end), count);
    [from, count] = [end + 1, count + end - from];
  }
  candidates.set(active.subarray(from), count);
  return candidates;
}

function churnLimits(state: BeaconState): ChurnLimits {
  const { config } = state.spec;
  const exit = shareOfStake(state, config.CHURN_LIMIT_QUOTIENT_GLOAS, config.MIN_PER_EPOCH_CHURN_LIMIT_ELECTRA);
  return {
    activation: minBigint(config.MAX_PER_EPOCH_ACTIVATION_CHURN_LIMIT_GLOAS, exit),
    exit,
    consolidation: shareOfStake(state, config.CONSOLIDATION_CHURN_LIMIT_QUOTIENT, 0n),
  };
}

function weakSubjectivityPeriod(state: BeaconState): number {
  const { activation, exit, consolidation } = churnLimits(state);
  return periodForChurn(state, (2n * exit) / 3n + activation / 3n + consolidation);
}

export function gloasRules(): ForkRules {
  const fulu = fuluRules();
  return {
    ...fulu,
    upgrade: upgradeToGloas,
    processSlot,
    epochSteps: {
      ...fulu.epochSteps,
      builderPendingPayments: processBuilderPendingPayments,
      ptcWindow: processPtcWindow,
    },
    processBlock,
    processAttestation,
    expectedWithdrawals: planWithdrawals,
    participationFlags,
    proposerCandidates,
    slashValidator,
    churnLimits,
    weakSubjectivityPeriod,
  };
}
