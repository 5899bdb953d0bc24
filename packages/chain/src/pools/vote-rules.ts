// The rules that single attestations and aggregates share.
import { type Hex, toHex } from "@cresset/crypto";
import { type BlockNode, blockValidity } from "@cresset/fork-choice";
import {
  accept,
  ignore,
  narrow,
  type Refusal,
  reject,
  type Spec,
  traitsOf,
  type Value,
  type Verdict,
  type Wait,
  waitFor,
} from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { shufflingAt } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { isFutureSlot, isVoteTooOld } from "./timing.ts";
import type { VotedBlocks } from "./voted-blocks.ts";

type Data = Value<"AttestationData">;

export interface VotingCommittee {
  /** A state with the committee's shuffling, for its members' keys. */
  readonly state: BeaconState;
  readonly committee: Uint32Array;
  readonly committeesPerSlot: number;
}

export function dataRootOf(spec: Spec, data: Data): Hex {
  return toHex(spec.types.phase0.AttestationData.hashTreeRoot(data));
}

/** From Electra on the committee is named outside the data, and Gloas gives the data's index a new meaning. */
export function checkFormat(spec: Spec, data: Data, namesCommitteeOutside: boolean): Refusal | undefined {
  const fork = spec.forkAtSlot(data.slot);
  if (namesCommitteeOutside !== traitsOf(fork).mergesCommittees) {
    return reject("vote_format", `slot ${data.slot} takes the format of ${fork}`);
  }
  const highest = traitsOf(fork).hasSeparatePayload ? 1n : 0n;
  return namesCommitteeOutside && data.index > highest ? reject("vote_data_index", `index ${data.index}`) : undefined;
}

function checkPayloadStatus(block: BlockNode, data: Data): Refusal | Wait | undefined {
  if (data.index === 0n) return undefined;
  if (block.slot === narrow(data.slot)) return reject("vote_payload_index", "a vote in its block's slot has index 0");
  if (block.payload === "missing") return waitFor({ kind: "payload", root: block.root });
  if (block.payload === "optimistic") return ignore("vote_payload_optimistic");
  return block.payload === "invalid" ? reject("vote_payload_invalid") : undefined;
}

function checkBlock(spec: Spec, blocks: VotedBlocks, block: BlockNode, data: Data): Refusal | Wait | undefined {
  const slot = narrow(data.slot);
  if (block.slot > slot) return ignore("vote_before_block", `the block is of slot ${block.slot}`);
  if (blockValidity(block) === "invalid") return ignore("vote_block_invalid");
  const target = spec.epochAt(block.slot) === spec.epochAt(slot) ? block.targetRoot : block.root;
  if (toHex(data.target.root) !== target) return reject("vote_target_root", `the block's target is ${target}`);
  if (!blocks.descendsFromFinalized(block)) return ignore("vote_conflicts_with_finality");
  return spec.traitsAt(slot).hasSeparatePayload ? checkPayloadStatus(block, data) : undefined;
}

/** Every rule that needs no state comes first, so that a vote which breaks one cannot make us build any. */
export async function findCommittee(
  chain: Chain,
  blocks: VotedBlocks,
  data: Data,
  index: number,
): Promise<Verdict<VotingCommittee>> {
  const { spec, clock } = chain;
  const slot = narrow(data.slot);
  const epoch = spec.epochAt(slot);
  if (isFutureSlot(clock, slot)) return ignore("vote_future_slot", `slot ${data.slot}`);
  if (isVoteTooOld(clock, slot)) return ignore("vote_too_old", `slot ${data.slot}`);
  if (narrow(data.target.epoch) !== epoch) return reject("vote_target_epoch", `slot ${slot} is in epoch ${epoch}`);
  const found = blocks.find(toHex(data.beaconBlockRoot), "vote");
  if (found.kind !== "accept") return found;
  const block = found.value;
  const refusal = checkBlock(spec, blocks, block, data);
  if (refusal !== undefined) return refusal;

  const state = await chain.committeeState(block, epoch);
  const shuffling = shufflingAt(state, epoch);
  const { committeesPerSlot } = shuffling;
  if (index >= committeesPerSlot) return reject("vote_committee_index", `the slot has ${committeesPerSlot} committees`);
  return accept({ state, committee: shuffling.committee(slot, index), committeesPerSlot });
}
