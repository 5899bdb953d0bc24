import { bytesEqual } from "@cresset/crypto";
import { type NodeRef, validityOf } from "@cresset/fork-choice";
import type { ForkFrom, Value } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { applyParentExecutionPayload, proposerAt } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { optimisticError, ProductionError } from "./errors.ts";
import { checkDutySlot } from "./vote-data.ts";

/** Where a new block goes. Both states are shared: clone one before any change. */
export interface Proposal {
  readonly parent: NodeRef;
  readonly proposer: number;
  /** The parent's state at the block's slot. */
  readonly state: BeaconState;
  /** The same, with the parent's Gloas payload applied if the block builds on it. */
  readonly stateAfterPayload: BeaconState;
  /** The requests of that payload. */
  readonly parentRequests?: Value<"ExecutionRequests", ForkFrom<"gloas">>;
}

async function parentRequestsOf(
  chain: Chain,
  parent: NodeRef,
  state: BeaconState<ForkFrom<"gloas">>,
): Promise<Value<"ExecutionRequests", ForkFrom<"gloas">> | undefined> {
  // The payload of a block from before Gloas is in the state already, and so were its requests.
  if (bytesEqual(state.latestBlockHash, state.latestExecutionPayloadBid.blockHash)) {
    return chain.spec.types.gloas.ExecutionRequests.defaultValue();
  }
  if (parent.payloadStatus === "empty") return undefined;
  const envelope = await chain.history.envelope(parent.root);
  if (envelope === undefined) throw new ProductionError("unavailable", `The payload of block ${parent.root} is gone`);
  return envelope.message.executionRequests;
}

export async function planProposal(chain: Chain, slot: number): Promise<Proposal> {
  checkDutySlot(chain, slot);
  const parent = await chain.proposalParent(slot);
  const node = chain.forkChoice.get(parent.root);
  if (node === undefined) throw new ProductionError("unavailable", `Block ${parent.root} is no longer in the chain`);
  if (node.slot >= slot) throw new ProductionError("bad_request", `The chain has already reached slot ${node.slot}`);
  if (chain.head.optimistic || validityOf(node, parent.payloadStatus) !== "valid") throw optimisticError(parent.root);

  const state = await chain.stateAt(parent.root, slot);
  const proposal = { parent, proposer: proposerAt(state), state, stateAfterPayload: state };
  if (!isStateFrom(state, "gloas")) return proposal;
  const parentRequests = await parentRequestsOf(chain, parent, state);
  if (parentRequests === undefined) return proposal;
  const stateAfterPayload = state.clone();
  applyParentExecutionPayload(stateAfterPayload, parentRequests);
  return { ...proposal, stateAfterPayload, parentRequests };
}
