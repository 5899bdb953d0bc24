export * from "./accessors.ts";
export { participationFor, weightOfFlags } from "./altair/attestations.ts";
export { AltairRewards, baseRewardPerIncrement } from "./altair/rewards.ts";
export { addSyncSignature, processSyncAggregate, syncCommitteeIndices, syncRewards } from "./altair/sync-committee.ts";
export { totalActiveBalance } from "./balances.ts";
export { processBlindedBlock } from "./bellatrix/blinded-block.ts";
export * from "./bellatrix/execution-payload.ts";
export {
  attachCaches,
  cachesOf,
  findValidator,
  indexedPubkeys,
  SharedCaches,
  storeKeys,
} from "./caches/shared-caches.ts";
export { processBlsToExecutionChange } from "./capella/credential-changes.ts";
export { expectedWithdrawals, processWithdrawals } from "./capella/withdrawals.ts";
export { attestingIndices, committeeIndicesOf, countBits, membersWithBitSet } from "./committees/attesters.ts";
export { committeeSignatureSet, sumCommitteeKeys } from "./committees/key-sums.ts";
export { proposerAt, proposersAt } from "./committees/proposers.ts";
export { shuffledIndices, shuffleList, unshuffleList } from "./committees/shuffle.ts";
export * from "./committees/shuffling.ts";
export { processConsolidationRequest } from "./electra/consolidations.ts";
export { processWithdrawalRequest } from "./electra/withdrawals.ts";
export { type EpochSurvey, surveyEpoch } from "./epoch-survey.ts";
export { InvalidTransition, withinStateBounds } from "./errors.ts";
export * from "./genesis.ts";
export { bidSignatureSet, processExecutionPayloadBid } from "./gloas/bids.ts";
export { checkOperationCounts } from "./gloas/block.ts";
export {
  canBuilderCoverBid,
  hasBuilderCredentials,
  isActiveBuilder,
  processBuilderDepositRequest,
  processBuilderExitRequest,
} from "./gloas/builders.ts";
export {
  payloadAttestationSignatureSet,
  payloadAttesters,
  payloadCommittee,
  processPayloadAttestation,
} from "./gloas/payload-committee.ts";
export {
  applyParentExecutionPayload,
  checkRequestCounts,
  envelopeSignatureSet,
  processParentExecutionPayload,
  verifyEnvelope,
  wasPayloadAvailable,
} from "./gloas/payloads.ts";
export { processWithdrawals as processGloasWithdrawals } from "./gloas/withdrawals.ts";
export { IRREGULAR, incrementsTable } from "./increments.ts";
export * from "./light-client/branches.ts";
export * from "./light-client/headers.ts";
export * from "./light-client/ranking.ts";
export { attestationSignatureSet, pendingAttesters } from "./phase0/attestations.ts";
export { headerSignatureSet, processBlockHeader } from "./phase0/block-header.ts";
export { processDeposit } from "./phase0/deposits.ts";
export { type Checkpoints, unrealizedCheckpoints } from "./phase0/justification.ts";
export { Phase0Rewards } from "./phase0/rewards.ts";
export { equivocatingIndices, processAttesterSlashing, processProposerSlashing } from "./phase0/slashings.ts";
export { isSignedByItsProposer } from "./proposer-signature.ts";
export * from "./reports/block-rewards.ts";
export * from "./reports/turnout.ts";
export * from "./reports/vote-rewards.ts";
export { EPOCH_STEPS, type EpochStepName, type ForkRules, rulesOf } from "./rules.ts";
export {
  buildBlobSidecars,
  buildColumns,
  type ColumnFrame,
  columnFrameOf,
  columnsOfRows,
} from "./sidecars/building.ts";
export * from "./sidecars/checks.ts";
export { isBlobIncluded, isColumnIncluded } from "./sidecars/inclusion.ts";
export * from "./sidecars/recovery.ts";
export * from "./sidecars/sidecar.ts";
export { SignatureBatch, validatorSignatureSet } from "./signature-batch.ts";
export type { StateBetween, StateFrom } from "./state-types.ts";
export * from "./transition.ts";
