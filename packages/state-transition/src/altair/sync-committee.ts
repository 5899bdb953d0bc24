import { aggregatePublicKeys, bytesEqual, G2_POINT_AT_INFINITY, type SignatureSet } from "@cresset/crypto";
import { computeSigningRoot, PROPOSER_WEIGHT, SYNC_REWARD_WEIGHT, type Value, WEIGHT_DENOMINATOR } from "@cresset/spec";
import { type BeaconState, Memo } from "@cresset/state";
import { blockRootAtSlot, domainOf, seedOf } from "../accessors.ts";
import { decreaseBalance, increaseBalance, totalActiveBalance } from "../balances.ts";
import { findValidator } from "../caches/shared-caches.ts";
import { proposerAt } from "../committees/proposers.ts";
import { activeIndicesAt } from "../committees/shuffling.ts";
import { selectByBalance } from "../committees/weighted-selection.ts";
import { check } from "../errors.ts";
import { type SignatureBatch, validatorSignatureSet } from "../signature-batch.ts";
import type { StateFrom } from "../state-types.ts";
import { baseRewardPerIncrement } from "./rewards.ts";

export function computeNextSyncCommittee(state: BeaconState): Value<"SyncCommittee"> {
  const epoch = state.epoch + 1;
  const seed = seedOf(state, epoch, "SYNC_COMMITTEE");
  const size = state.spec.preset.SYNC_COMMITTEE_SIZE;
  const members = selectByBalance(state, activeIndicesAt(state, epoch), seed, size, "shuffled");
  const pubkeys = Array.from(members, (index) => state.validators.pubkey(index).slice());
  return { pubkeys, aggregatePubkey: aggregatePublicKeys(pubkeys) };
}

/** The validator at each position of one of the state's two committees. A validator may hold several. */
export function syncCommitteeIndices(
  state: BeaconState,
  { pubkeys }: Pick<Value<"SyncCommittee">, "pubkeys">,
): Uint32Array {
  return Uint32Array.from(pubkeys, (pubkey) => {
    const index = findValidator(state, pubkey);
    check(index !== undefined, "validator_exists", () => "a member of the sync committee");
    return index;
  });
}

const membersMemo = new Memo<{ readonly committee: object; readonly members: Uint32Array }>();

function currentMembers(state: StateFrom<"altair">): Uint32Array {
  const committee = state.currentSyncCommittee;
  const known = membersMemo.get(state);
  if (known?.committee === committee) return known.members;
  return membersMemo.set(state, { committee, members: syncCommitteeIndices(state, committee) }).members;
}

export function processSyncCommitteeUpdates(state: StateFrom<"altair">): void {
  if ((state.epoch + 1) % state.spec.preset.EPOCHS_PER_SYNC_COMMITTEE_PERIOD !== 0) return;
  state.currentSyncCommittee = state.nextSyncCommittee;
  state.nextSyncCommittee = computeNextSyncCommittee(state);
}

/** `eth_fast_aggregate_verify`: with no signers, the point at infinity is valid. */
export function addSyncSignature(signatures: SignatureBatch, set: SignatureSet): void {
  const hasSigners = set.indices.length + set.publicKeys.length > 0;
  if (hasSigners || !bytesEqual(set.signature, G2_POINT_AT_INFINITY)) signatures.add("sync_aggregate_signature", set);
}

/** What each position earns for signing, or loses for not signing, and what the proposer earns for each. */
export function syncRewards(state: BeaconState): { participant: bigint; proposer: bigint } {
  const { EFFECTIVE_BALANCE_INCREMENT, SLOTS_PER_EPOCH, SYNC_COMMITTEE_SIZE } = state.spec.preset;
  const total = baseRewardPerIncrement(state) * (totalActiveBalance(state) / BigInt(EFFECTIVE_BALANCE_INCREMENT));
  const participant =
    (total * BigInt(SYNC_REWARD_WEIGHT)) / BigInt(WEIGHT_DENOMINATOR * SLOTS_PER_EPOCH * SYNC_COMMITTEE_SIZE);
  return {
    participant,
    proposer: (participant * BigInt(PROPOSER_WEIGHT)) / BigInt(WEIGHT_DENOMINATOR - PROPOSER_WEIGHT),
  };
}

export function processSyncAggregate(
  state: StateFrom<"altair">,
  { syncCommitteeBits: bits, syncCommitteeSignature }: Value<"SyncAggregate">,
  signatures: SignatureBatch,
): void {
  const members = currentMembers(state);
  const signers = members.filter((_, position) => bits.get(position));
  const slot = Math.max(0, state.slot - 1);
  const domain = domainOf(state, "SYNC_COMMITTEE", state.spec.epochAt(slot));
  const signingRoot = computeSigningRoot(blockRootAtSlot(state, slot), domain);
  addSyncSignature(signatures, validatorSignatureSet(state, signers, signingRoot, syncCommitteeSignature));

  const rewards = syncRewards(state);
  const proposer = proposerAt(state);
  for (const [position, index] of members.entries()) {
    if (bits.get(position)) {
      increaseBalance(state, index, rewards.participant);
      increaseBalance(state, proposer, rewards.proposer);
    } else {
      decreaseBalance(state, index, rewards.participant);
    }
  }
}
