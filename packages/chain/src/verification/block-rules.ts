// The rules that a block must pass before its state transition, each named for the fault that it finds.
// Gossip's are `validate_beacon_block_gossip` of every fork, in its order.
import { bytesEqual, toHex } from "@cresset/crypto";
import { requestOfBlock } from "@cresset/execution";
import { extendsPayloadOf, validityOf, ZERO_HASH } from "@cresset/fork-choice";
import { blobCommitmentsOf, narrow, waitFor } from "@cresset/spec";
import { proposerAt } from "@cresset/state-transition";
import type { Source } from "../events.ts";
import type { BlockCandidate } from "./block-candidate.ts";
import { proposalKey } from "./memory.ts";
import { requestLimits } from "./payload-rules.ts";
import { ignoreUnless, type Outcome, type Rule, rejectIfOver, rejectUnless } from "./rule-list.ts";

/** A block that is earlier than this is not worth keeping until its slot. */
const MAX_SLOTS_EARLY = 2;

function buildsOnFull({ parent, bid }: BlockCandidate): boolean {
  return bid === undefined || extendsPayloadOf(parent, toHex(bid.parentBlockHash));
}

/** Votes for a block that finality shuts out are then ignored, rather than held while it is fetched again. */
function noteIfShutOut({ context, root }: BlockCandidate, outcome: Outcome): Outcome {
  if (outcome !== undefined) context.memory.markConflictWithFinality(root);
  return outcome;
}

export const BLOCK_RULES = {
  block_repeat_proposal: ({ context, message }) => ignoreUnless(!context.memory.proposals.has(proposalKey(message))),

  block_future_slot: ({ context: { spec, clock }, slot }) => {
    if (clock.elapsedIn(slot) >= -spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY) return undefined;
    if (slot <= clock.currentSlot + MAX_SLOTS_EARLY) return waitFor({ kind: "slot", slot });
    return { kind: "ignore", detail: `its slot is ${slot}, and our clock says ${clock.currentSlot}` };
  },

  block_finalized_slot: (candidate) => {
    const {
      context: { spec, forkChoice, anchor },
      slot,
    } = candidate;
    const finalizedSlot = Math.max(spec.startSlot(forkChoice.finalized.epoch), anchor.stateSlot);
    const detail = `slot ${slot} is not after the finalized slot ${finalizedSlot}`;
    return noteIfShutOut(candidate, ignoreUnless(slot > finalizedSlot, detail));
  },

  block_banned: ({ context, root }) => ignoreUnless(!context.memory.banned.has(root), "--invalid-block-roots names it"),

  block_known_invalid: ({ context, root }) => {
    const fault = context.memory.faultOf(root);
    return fault && { kind: fault === "consensus" ? "reject" : "ignore" };
  },

  block_operation_limits: ({ context, message: { body } }) => {
    if (!("payloadAttestations" in body)) return undefined;
    const { preset } = context.spec;
    return rejectIfOver({
      "proposer slashings": [body.proposerSlashings, preset.MAX_PROPOSER_SLASHINGS],
      "attester slashings": [body.attesterSlashings, preset.MAX_ATTESTER_SLASHINGS_ELECTRA],
      attestations: [body.attestations, preset.MAX_ATTESTATIONS_ELECTRA],
      deposits: [body.deposits, 0],
      exits: [body.voluntaryExits, preset.MAX_VOLUNTARY_EXITS],
      "credential changes": [body.blsToExecutionChanges, preset.MAX_BLS_TO_EXECUTION_CHANGES],
      "payload attestations": [body.payloadAttestations, preset.MAX_PAYLOAD_ATTESTATIONS],
      ...requestLimits(preset, body.parentExecutionRequests),
    });
  },

  /**
   * A peer that is syncing optimistically may honestly pass on the child of an invalid payload. So that this rule
   * never turns on an engine's verdict, gossip blames no one once there is a verdict, whichever it is.
   */
  block_parent_invalid: ({ context: { forkChoice, memory }, root, parentRoot, source }) => {
    const fault = forkChoice.get(parentRoot) ? undefined : memory.faultOf(parentRoot);
    if (fault === "execution") memory.inheritFault(root, parentRoot);
    const isExcused = fault === "execution" || (source === "gossip" && memory.isPayloadJudged(parentRoot));
    return fault && { kind: isExcused ? "ignore" : "reject" };
  },

  /** Such a parent has left fork choice, and waiting for it would be in vain. */
  block_parent_before_finality: async (candidate) => {
    const {
      context: { forkChoice, store },
      parentRoot,
    } = candidate;
    const stored = forkChoice.get(parentRoot) ? undefined : await store.slotOfBlock(parentRoot);
    const isOlder = stored !== undefined && stored < forkChoice.blocks[0].slot;
    return noteIfShutOut(candidate, rejectUnless(!isOlder));
  },

  block_parent_unknown: (candidate) => {
    const { context, parentRoot } = candidate;
    if (context.forkChoice.get(parentRoot) !== undefined) return undefined;
    if (context.memory.conflictsWithFinality(parentRoot)) context.memory.markConflictWithFinality(candidate.root);
    return waitFor({ kind: "block", root: parentRoot });
  },

  block_parent_payload_invalid: (candidate) =>
    ignoreUnless(validityOf(candidate.parent, buildsOnFull(candidate) ? "full" : "empty") !== "invalid"),

  block_proposer_unknown: ({ hasKnownProposer, message }) =>
    rejectUnless(hasKnownProposer, `there is no validator ${message.proposerIndex}`),

  block_signature: async (candidate) => rejectUnless(await candidate.checkSignature()),

  /** Otherwise the signature is left to the block's one batch. */
  block_unsigned_far_from_state: async (candidate) => {
    const { context, parentRoot, slot, hasKnownProposer } = candidate;
    if (context.states.isNear({ root: parentRoot, slot })) return undefined;
    return hasKnownProposer ? rejectUnless(await candidate.checkSignature()) : { kind: "ignore" };
  },

  block_parent_payload_unknown: (candidate) =>
    buildsOnFull(candidate) && candidate.parent.payload === "missing"
      ? waitFor({ kind: "payload", root: candidate.parentRoot })
      : undefined,

  block_payload_timestamp: ({ context: { spec, anchor }, message, slot, parent }) => {
    if (!("executionPayload" in message.body)) return undefined;
    if (parent.blockHash === ZERO_HASH && requestOfBlock(message) === undefined) return undefined;
    const [found, expected] = [
      message.body.executionPayload.timestamp,
      spec.timestampAt(BigInt(anchor.genesisTime), slot),
    ];
    return rejectUnless(found === expected, `the timestamp is ${found}, not ${expected}`);
  },

  block_not_after_parent: ({ slot, parent }) =>
    rejectUnless(slot > parent.slot, `slot ${slot} is not after the parent's, ${parent.slot}`),

  block_conflicts_with_finality: (candidate) =>
    noteIfShutOut(candidate, rejectUnless(candidate.context.forkChoice.descendsFromFinalized(candidate.parent))),

  block_blob_count: ({ context: { spec }, message, slot }) =>
    rejectIfOver({ blobs: [blobCommitmentsOf(message.body), spec.maxBlobsPerBlock(spec.epochAt(slot))] }),

  block_bid_parent_root: ({ bid, message }) =>
    rejectUnless(bid === undefined || bytesEqual(bid.parentBlockRoot, message.parentRoot)),

  block_wrong_proposer: async (candidate) => {
    const [found, expected] = [narrow(candidate.message.proposerIndex), proposerAt(await candidate.preState())];
    return rejectUnless(found === expected, `the slot is validator ${expected}'s, not ${found}'s`);
  },

  block_bid_parent_hash: async (candidate) => {
    const { bid } = candidate;
    if (bid === undefined || buildsOnFull(candidate)) return undefined;
    const state = await candidate.preState();
    return rejectUnless("latestBlockHash" in state && bytesEqual(bid.parentBlockHash, state.latestBlockHash));
  },
} as const satisfies Record<string, Rule<BlockCandidate>>;

export type BlockRuleName = keyof typeof BLOCK_RULES;

/** What fork choice asks of any block. These can cease to hold while the block is being verified. */
export const PLACEMENT_RULES = [
  "block_finalized_slot",
  "block_parent_payload_invalid",
  "block_conflicts_with_finality",
] as const satisfies BlockRuleName[];

const PUBLISHING_RULES = [
  "block_future_slot",
  "block_finalized_slot",
  "block_banned",
  "block_known_invalid",
  "block_operation_limits",
  "block_parent_invalid",
  "block_parent_before_finality",
  "block_parent_unknown",
  "block_parent_payload_invalid",
  "block_proposer_unknown",
  "block_signature",
  "block_parent_payload_unknown",
  "block_payload_timestamp",
  "block_not_after_parent",
  "block_conflicts_with_finality",
  "block_blob_count",
  "block_bid_parent_root",
  "block_wrong_proposer",
  "block_bid_parent_hash",
] as const satisfies BlockRuleName[];

export const BLOCK_RULES_BY_SOURCE: Readonly<Record<Source, readonly BlockRuleName[]>> = {
  gossip: ["block_repeat_proposal", ...PUBLISHING_RULES],
  api: PUBLISHING_RULES,
  sync: [
    "block_future_slot",
    "block_finalized_slot",
    "block_banned",
    "block_known_invalid",
    "block_operation_limits",
    "block_parent_invalid",
    "block_parent_before_finality",
    "block_parent_unknown",
    "block_parent_payload_invalid",
    "block_parent_payload_unknown",
    "block_not_after_parent",
    "block_conflicts_with_finality",
    "block_unsigned_far_from_state",
  ],
};
