// Each fork's folder has a table that takes the fork before and replaces what changed. A step that later forks
// replace is always reached through `rulesOf`. A table's steps may name only their own forks' states and messages,
// because `rulesOf` picks the table by the state's fork.
import type { ForkName, Preset, Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { altairRules } from "./altair/rules.ts";
import { bellatrixRules } from "./bellatrix/rules.ts";
import { capellaRules } from "./capella/rules.ts";
import type { WithdrawalPlan } from "./capella/withdrawal-plan.ts";
import type { Sampling } from "./committees/weighted-selection.ts";
import { denebRules } from "./deneb/rules.ts";
import { electraRules } from "./electra/rules.ts";
import type { EpochSurvey, Participation } from "./epoch-survey.ts";
import { fuluRules } from "./fulu/rules.ts";
import { gloasRules } from "./gloas/rules.ts";
import { phase0Rules } from "./phase0/rules.ts";
import type { SignatureBatch } from "./signature-batch.ts";

/** The order is the same in every fork; each fork's table has some of these. */
export const EPOCH_STEPS = [
  "justificationAndFinalization",
  "inactivityUpdates",
  "rewardsAndPenalties",
  "registryUpdates",
  "slashings",
  "eth1DataReset",
  "pendingDeposits",
  "pendingConsolidations",
  "builderPendingPayments",
  "effectiveBalanceUpdates",
  "slashingsReset",
  "randaoMixesReset",
  "historicalRootsUpdate",
  "historicalSummariesUpdate",
  "participationRecordUpdates",
  "participationFlagUpdates",
  "syncCommitteeUpdates",
  "proposerLookahead",
  "ptcWindow",
] as const;

export type EpochStepName = (typeof EPOCH_STEPS)[number];

interface EpochStep {
  run(state: BeaconState, survey: EpochSurvey): void;
}

/** Which preset value a fork uses for each penalty. */
export interface Penalties {
  readonly inactivityPenaltyQuotient: keyof Preset;
  readonly minSlashingPenaltyQuotient: keyof Preset;
  readonly proportionalSlashingMultiplier: keyof Preset;
  readonly whistleblowerRewardQuotient: keyof Preset;
}

export interface ForkRules {
  /** Turns a state of the fork before into one of this fork. */
  upgrade?(pre: BeaconState): BeaconState;
  processSlot(state: BeaconState): void;
  readonly epochSteps: Readonly<Partial<Record<EpochStepName, EpochStep["run"]>>>;

  processBlock(
    state: BeaconState,
    block: Value<"BeaconBlock">,
    header: Value<"BeaconBlockHeader">,
    signatures: SignatureBatch,
  ): void;
  /** `parentSlot` is that of the block before the one that holds the attestation. */
  processAttestation(
    state: BeaconState,
    attestation: Value<"Attestation">,
    signatures: SignatureBatch,
    parentSlot: number,
  ): void;
  processVoluntaryExit(state: BeaconState, exit: Value<"SignedVoluntaryExit">, signatures: SignatureBatch): void;
  processDepositRequest?(state: BeaconState, request: Value<"DepositRequest">): void;
  applyDeposit(state: BeaconState, deposit: Value<"DepositData">): void;
  expectedDepositCount(state: BeaconState): bigint;
  expectedWithdrawals?(state: BeaconState): WithdrawalPlan;

  readonly penalties: Penalties;
  readonly sampling: Sampling;
  maxInclusionDelay(preset: Preset): number;
  participationFlags(state: BeaconState, data: Value<"AttestationData">, delay: number, parentSlot: number): number;
  participation(state: BeaconState): Participation;
  voluntaryExitDomain(state: BeaconState, exitEpoch: number): Uint8Array;
  maxEffectiveBalance(preset: Preset, withdrawalPrefix: number): number;
  proposerCandidates(state: BeaconState, epoch: number): Uint32Array;
  /** The proposers of each slot of `epoch`, or nothing if the state has not decided them. */
  proposers(state: BeaconState, epoch: number): Uint32Array | undefined;

  addValidator(state: BeaconState, deposit: Value<"DepositMessage">): void;
  initiateValidatorExit(state: BeaconState, index: number): void;
  slashValidator(state: BeaconState, index: number): void;
  /** In Gwei an epoch, from Electra on. */
  churnLimits?(state: BeaconState): ChurnLimits;
  weakSubjectivityPeriod(state: BeaconState): number;
}

export interface ChurnLimits {
  readonly activation: bigint;
  readonly exit: bigint;
  readonly consolidation: bigint;
}

let tables: Readonly<Record<ForkName, ForkRules>> | undefined;

export function rulesOfFork(fork: ForkName): ForkRules {
  // Built on first use, since the steps import this module in turn.
  tables ??= {
    phase0: phase0Rules(),
    altair: altairRules(),
    bellatrix: bellatrixRules(),
    capella: capellaRules(),
    deneb: denebRules(),
    electra: electraRules(),
    fulu: fuluRules(),
    gloas: gloasRules(),
  };
  return tables[fork];
}

export function rulesOf(state: BeaconState): ForkRules {
  return rulesOfFork(state.forkName);
}

export function penaltyParameter(state: BeaconState, name: keyof Penalties): bigint {
  return BigInt(state.spec.preset[rulesOf(state).penalties[name]]);
}
