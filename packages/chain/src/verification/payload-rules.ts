// The rules that a Gloas payload must pass before it is verified against its block's state, each named for the fault
// that it finds. Gossip's are `validate_execution_payload_envelope_gossip`, in its order.
import { bytesEqual, toHex } from "@cresset/crypto";
import { type ForkFrom, narrow, type Preset, type Value, waitFor } from "@cresset/spec";
import type { Source } from "../events.ts";
import { envelopeKey } from "./memory.ts";
import type { PayloadCandidate } from "./payload-candidate.ts";
import { ignoreUnless, type Limits, type Rule, rejectIfOver, rejectUnless } from "./rule-list.ts";

export function requestLimits(preset: Preset, requests: Value<"ExecutionRequests", ForkFrom<"gloas">>): Limits {
  return {
    "withdrawal requests": [requests.withdrawals, preset.MAX_WITHDRAWAL_REQUESTS_PER_PAYLOAD],
    "consolidation requests": [requests.consolidations, preset.MAX_CONSOLIDATION_REQUESTS_PER_PAYLOAD],
    "builder deposit requests": [requests.builderDeposits, preset.MAX_BUILDER_DEPOSIT_REQUESTS_PER_PAYLOAD],
    "builder exit requests": [requests.builderExits, preset.MAX_BUILDER_EXIT_REQUESTS_PER_PAYLOAD],
  };
}

function isBeforeFinality({ context: { spec, forkChoice }, message }: PayloadCandidate): boolean {
  return narrow(message.payload.slotNumber) < spec.startSlot(forkChoice.finalized.epoch);
}

export const PAYLOAD_RULES = {
  payload_repeat: ({ context, message }) => ignoreUnless(!context.memory.envelopes.has(envelopeKey(message))),

  payload_block_invalid: ({ context, root }) => rejectUnless(context.memory.faultOf(root) !== "consensus"),

  payload_block_unknown: (candidate) => {
    const { context, root } = candidate;
    if (context.forkChoice.get(root) !== undefined) return undefined;
    return isBeforeFinality(candidate) ? { kind: "ignore" } : waitFor({ kind: "block", root });
  },

  payload_finalized_slot: (candidate) => ignoreUnless(!isBeforeFinality(candidate)),

  payload_block_before_gloas: ({ block }) => rejectUnless(block.hasSeparatePayload),

  payload_on_invalid_chain: ({ block }) => ignoreUnless(block.ancestry !== "invalid" && block.payload !== "invalid"),

  payload_slot: ({ block, message: { payload } }) =>
    rejectUnless(block.slot === narrow(payload.slotNumber), `its slot is ${payload.slotNumber}, not ${block.slot}`),

  payload_builder: async (candidate) =>
    rejectUnless(candidate.message.builderIndex === (await candidate.bid()).builderIndex),

  payload_block_hash: ({ block, message }) => rejectUnless(toHex(message.payload.blockHash) === block.blockHash),

  payload_limits: ({ context: { spec }, message }) =>
    rejectIfOver({
      ...requestLimits(spec.preset, message.executionRequests),
      withdrawals: [message.payload.withdrawals, spec.preset.MAX_WITHDRAWALS_PER_PAYLOAD],
    }),

  payload_requests_root: async (candidate) => {
    const { context, message, block } = candidate;
    const type = context.spec.typeOf(context.spec.forkAtSlot(block.slot), "ExecutionRequests");
    const { executionRequestsRoot } = await candidate.bid();
    return rejectUnless(bytesEqual(type.hashTreeRoot(message.executionRequests), executionRequestsRoot));
  },

  payload_signature: async (candidate) => rejectUnless(await candidate.checkSignature()),
} as const satisfies Record<string, Rule<PayloadCandidate>>;

export type PayloadRuleName = keyof typeof PAYLOAD_RULES;

const PUBLISHING_RULES = [
  "payload_block_invalid",
  "payload_block_unknown",
  "payload_finalized_slot",
  "payload_block_before_gloas",
  "payload_on_invalid_chain",
  "payload_slot",
  "payload_builder",
  "payload_block_hash",
  "payload_limits",
  "payload_requests_root",
  "payload_signature",
] as const satisfies PayloadRuleName[];

export const PAYLOAD_RULES_BY_SOURCE: Readonly<Record<Source, readonly PayloadRuleName[]>> = {
  gossip: ["payload_repeat", ...PUBLISHING_RULES],
  api: PUBLISHING_RULES,
  // The finalized block itself, and the anchor, can lie before the finalized slot and still need their payload.
  sync: [
    "payload_block_invalid",
    "payload_block_unknown",
    "payload_block_before_gloas",
    "payload_on_invalid_chain",
    "payload_slot",
    "payload_builder",
    "payload_block_hash",
  ],
};
