import { bytesEqual, fromHex, toHex } from "@cresset/crypto";
import {
  type BuiltPayload,
  type ExecutionEngine,
  findTerminalBlockHash,
  type PayloadAttributes,
} from "@cresset/execution";
import { DEFAULT_GAS_LIMIT, widen } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import { expectedWithdrawals, isMergeTransitionComplete, randaoMix, type StateFrom } from "@cresset/state-transition";
import type { Chain } from "../chain.ts";
import { ProductionError } from "./errors.ts";
import type { Proposal } from "./proposal.ts";

/** Nothing while the merge is still to come. */
async function parentHashOf(state: StateFrom<"bellatrix">, engine: ExecutionEngine): Promise<Uint8Array | undefined> {
  if (isStateFrom(state, "gloas")) return state.latestBlockHash;
  if (isMergeTransitionComplete(state)) return state.latestExecutionPayloadHeader.blockHash;
  return findTerminalBlockHash(state.spec, engine, state.epoch);
}

export interface ProposerWishes {
  readonly feeRecipient: Uint8Array;
  /** From Gloas on. */
  readonly targetGasLimit?: bigint;
}

function attributesOf(proposal: Proposal, wishes: ProposerWishes): PayloadAttributes {
  const { stateAfterPayload: state, parent, parentRequests } = proposal;
  const attributes = {
    timestamp: state.spec.timestampAt(state.genesisTime, state.slot),
    prevRandao: randaoMix(state, state.epoch),
    suggestedFeeRecipient: wishes.feeRecipient,
    parentBeaconBlockRoot: fromHex(parent.root),
  };
  if (!isStateFrom(state, "gloas")) return { ...attributes, withdrawals: expectedWithdrawals(state).withdrawals };
  return {
    ...attributes,
    // Withdrawals that a payload was to pay, and did not, fall to the next.
    withdrawals: parentRequests ? expectedWithdrawals(state).withdrawals : state.payloadExpectedWithdrawals,
    slotNumber: widen(state.slot),
    targetGasLimit:
      wishes.targetGasLimit ??
      state.spec.scheduledGasLimit(state.epoch) ??
      (state.latestExecutionPayloadBid.gasLimit || DEFAULT_GAS_LIMIT),
  };
}

/** What the payload of a proposal builds on, and must hold. */
export interface PayloadPlan {
  readonly proposal: Proposal;
  readonly state: StateFrom<"bellatrix">;
  readonly parentHash: Uint8Array;
  readonly attributes: PayloadAttributes;
}

function engineOf({ engine }: Chain): ExecutionEngine {
  if (engine === undefined) throw new ProductionError("unavailable", "There is no execution client to build a payload");
  return engine;
}

/** Nothing before the merge. */
export async function planPayload(
  chain: Chain,
  proposal: Proposal,
  wishes: () => ProposerWishes,
): Promise<PayloadPlan | undefined> {
  const state = proposal.stateAfterPayload;
  if (!isStateFrom(state, "bellatrix")) return undefined;
  const parentHash = await parentHashOf(state, engineOf(chain));
  return parentHash && { proposal, state, parentHash, attributes: attributesOf(proposal, wishes()) };
}

/** Sets the engine building, and gives the function that collects the payload. */
export async function orderPayload(chain: Chain, plan: PayloadPlan): Promise<() => Promise<BuiltPayload>> {
  const { proposal, state, parentHash: headBlockHash, attributes } = plan;
  const engine = engineOf(chain);
  const forkchoice = { ...chain.forkchoiceState(proposal.parent), headBlockHash };
  const { status, payloadId } = await engine.forkchoiceUpdated(state.forkName, forkchoice, attributes);
  if (payloadId === undefined) {
    const problem = `The execution client does not build on block ${toHex(headBlockHash)}: it answers ${status}`;
    throw new ProductionError("unavailable", problem);
  }
  return async () => {
    const built = await engine.getPayload(state.forkName, payloadId);
    checkPayload(state, built, headBlockHash, attributes);
    return built;
  };
}

/** A Gloas block holds only a bid, so its own transition would not show that the payload can never be revealed. */
function checkPayload(
  { spec, slot }: StateFrom<"bellatrix">,
  { payload }: BuiltPayload,
  parentHash: Uint8Array,
  attributes: PayloadAttributes,
): void {
  const withdrawalsType = spec.types.capella.ExecutionPayload.fields.withdrawals;
  const matches = {
    "parent hash": bytesEqual(payload.parentHash, parentHash),
    timestamp: payload.timestamp === attributes.timestamp,
    "RANDAO mix": bytesEqual(payload.prevRandao, attributes.prevRandao),
    withdrawals:
      !("withdrawals" in payload) || withdrawalsType.equals(payload.withdrawals, [...(attributes.withdrawals ?? [])]),
    slot: !("slotNumber" in payload) || payload.slotNumber === widen(slot),
  };
  const wrong = Object.entries(matches).find(([, isRight]) => !isRight)?.[0];
  if (wrong === undefined) return;
  throw new ProductionError("unavailable", `The execution client built a payload with the wrong ${wrong}`);
}
