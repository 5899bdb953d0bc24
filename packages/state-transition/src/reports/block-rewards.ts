// What a block paid, found by running the transition's own steps on a copy of the state before it.
import { BitArray, minBigint, narrow, type Value } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { isSlashableValidator } from "../accessors.ts";
import { syncCommitteeIndices, syncRewards } from "../altair/sync-committee.ts";
import { processParentExecutionPayload } from "../gloas/payloads.ts";
import { equivocatingIndices } from "../phase0/slashings.ts";
import { penaltyParameter, rulesOf } from "../rules.ts";
import { SignatureBatch } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { processBlock } from "../transition.ts";

/** In Gwei. Phase0 pays for included votes only at the end of the next epoch, so its `attestations` is zero. */
export interface BlockRewards {
  readonly attestations: bigint;
  readonly syncAggregate: bigint;
  readonly proposerSlashings: bigint;
  readonly attesterSlashings: bigint;
}

/** `before` is at the slot of the valid `block`, and stays as it is. */
export function blockRewards(before: BeaconState, { body, proposerIndex }: Value<"BeaconBlock">): BlockRewards {
  const state = before.clone();
  const unchecked = new SignatureBatch();
  if (isStateFrom(state, "gloas") && "parentExecutionRequests" in body) processParentExecutionPayload(state, body);

  // The proposer may be among the slashed, so its balance would not show this reward.
  const slash = (index: number): bigint => {
    if (!isSlashableValidator(state, index)) return 0n;
    state.validators.setSlashed(index);
    return state.validators.effectiveBalance.getExact(index) / penaltyParameter(state, "whistleblowerRewardQuotient");
  };
  let [proposerSlashings, attesterSlashings] = [0n, 0n];
  for (const { signedHeader1 } of body.proposerSlashings) {
    proposerSlashings += slash(narrow(signedHeader1.message.proposerIndex));
  }
  for (const slashing of body.attesterSlashings) {
    for (const index of equivocatingIndices(state, slashing, unchecked)) attesterSlashings += slash(index);
  }

  const parentSlot = narrow(state.latestBlockHeader.slot);
  const proposer = narrow(proposerIndex);
  const balance = state.balances.getExact(proposer);
  for (const vote of body.attestations) rulesOf(state).processAttestation(state, vote, unchecked, parentSlot);
  const attestations = state.balances.getExact(proposer) - balance;
  const signers = "syncAggregate" in body ? body.syncAggregate.syncCommitteeBits.getTrueBitIndexes().length : 0;
  const syncAggregate = BigInt(signers) * syncRewards(state).proposer;
  return { attestations, syncAggregate, proposerSlashings, attesterSlashings };
}

/** What each member of the sync committee gained or lost by a valid block. Nobody loses more than it has. */
export function syncCommitteeRewards(before: StateFrom<"altair">, block: Value<"BeaconBlock">): Map<number, bigint> {
  const { body } = block;
  if (!("syncAggregate" in body)) throw new RangeError(`the block of slot ${block.slot} has no sync aggregate`);
  const members = syncCommitteeIndices(before, before.currentSyncCommittee);
  const proposer = narrow(block.proposerIndex);
  const { participant, proposer: proposerShare } = syncRewards(before);

  // With every seat signing nothing meets zero, so the balances just before this step can be worked out backwards.
  const state = before.clone();
  const syncCommitteeBits = BitArray.fromBoolArray(Array.from(members, () => true));
  const withAll = { ...block, body: { ...body, syncAggregate: { ...body.syncAggregate, syncCommitteeBits } } };
  processBlock(state, withAll, new SignatureBatch());
  const balances = new Map([proposer, ...members].map((index) => [index, state.balances.getExact(index)]));
  const add = (to: Map<number, bigint>, index: number, amount: bigint): void =>
    void to.set(index, (to.get(index) ?? 0n) + amount);
  for (const index of members) add(balances, index, -participant);
  add(balances, proposer, -proposerShare * BigInt(members.length));

  const rewards = new Map<number, bigint>();
  for (const [seat, index] of members.entries()) {
    const hasSigned = body.syncAggregate.syncCommitteeBits.get(seat);
    const change = hasSigned ? participant : -minBigint(participant, balances.get(index) ?? 0n);
    add(rewards, index, change);
    add(balances, index, change);
    if (hasSigned) add(balances, proposer, proposerShare);
  }
  return rewards;
}
