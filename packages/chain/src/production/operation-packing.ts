// Chooses a block's slashings, exits and credential changes by applying each to a trial state, in the block's order.
import { maxBigint, traitsOf, type Value } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import {
  InvalidTransition,
  processAttesterSlashing,
  processBlsToExecutionChange,
  processProposerSlashing,
  rulesOf,
  SignatureBatch,
  withinStateBounds,
} from "@cresset/state-transition";
import type { Pools } from "../pools/index.ts";
import type { Proposal } from "./proposal.ts";

/** Of each kind. An exit fails while its validator has a withdrawal queued, and finding that out scans the queue. */
const MAX_FAILURES = 256;

export interface PackedOperations {
  readonly proposerSlashings: Value<"ProposerSlashing">[];
  readonly attesterSlashings: Value<"AttesterSlashing">[];
  readonly voluntaryExits: Value<"SignedVoluntaryExit">[];
  readonly credentialChanges: Value<"SignedBLSToExecutionChange">[];
  /** What the slashings pay the proposer, in Gwei. */
  readonly reward: bigint;
}

/** Each `process` checks before it changes anything, so the state outlasts a failure. The pools vouch for signatures. */
function take<Operation>(
  state: BeaconState,
  candidates: Iterable<Operation>,
  limit: number,
  process: (state: BeaconState, operation: Operation, signatures: SignatureBatch) => void,
): Operation[] {
  const taken: Operation[] = [];
  let failures = 0;
  for (const operation of candidates) {
    if (taken.length >= limit || failures >= MAX_FAILURES) break;
    try {
      withinStateBounds(() => process(state, operation, new SignatureBatch()));
      taken.push(operation);
    } catch (error) {
      if (!(error instanceof InvalidTransition)) throw error;
      failures++;
    }
  }
  return taken;
}

/** A slashing that came on Electra's topic just before that fork may be too large for the blocks of Deneb. */
function* slashingsThatFit(pools: Pools, state: BeaconState): Generator<Value<"AttesterSlashing">> {
  const { MAX_VALIDATORS_PER_COMMITTEE } = state.spec.preset;
  for (const slashing of pools.attesterSlashings.pendingIn(state)) {
    const longest = Math.max(
      slashing.attestation1.attestingIndices.length,
      slashing.attestation2.attestingIndices.length,
    );
    if (traitsOf(state.forkName).mergesCommittees || longest <= MAX_VALIDATORS_PER_COMMITTEE) yield slashing;
  }
}

/** It starts from the parent's Gloas requests applied, since those can exit a validator or queue its withdrawal. */
export function packOperations(pools: Pools, { stateAfterPayload, proposer }: Proposal): PackedOperations {
  const state = stateAfterPayload.clone();
  const { preset } = state.spec;
  const traits = traitsOf(state.forkName);
  const maxAttesterSlashings = traits.maxAttesterSlashings(preset);
  const maxChanges = traits.hasWithdrawals ? preset.MAX_BLS_TO_EXECUTION_CHANGES : 0;
  const proposerSlashings = take(
    state,
    pools.proposerSlashings.pendingIn(state),
    preset.MAX_PROPOSER_SLASHINGS,
    processProposerSlashing,
  );
  const attesterSlashings = take(state, slashingsThatFit(pools, state), maxAttesterSlashings, processAttesterSlashing);
  const gain = state.balances.getExact(proposer) - stateAfterPayload.balances.getExact(proposer);
  const { processVoluntaryExit } = rulesOf(state);
  return {
    proposerSlashings,
    attesterSlashings,
    voluntaryExits: take(
      state,
      pools.voluntaryExits.pendingIn(state),
      preset.MAX_VOLUNTARY_EXITS,
      processVoluntaryExit,
    ),
    credentialChanges: take(state, pools.credentialChanges.pendingIn(state), maxChanges, processBlsToExecutionChange),
    reward: maxBigint(gain, 0n),
  };
}
