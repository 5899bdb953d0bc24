import assert from "node:assert/strict";
import type { Chain } from "@cresset/chain";
import { fromHex, toHex } from "@cresset/crypto";
import { type Checkpoint, type NodeRef, type PayloadVote, ZERO_HASH } from "@cresset/fork-choice";

/** As the steps file gives them: every number is text. */
export type Checks = Readonly<Record<string, unknown>>;

const PAYLOAD_STATUS_CODES = { empty: "0", full: "1" } as const;

function describeNode(chain: Chain, { root, payloadStatus }: NodeRef): Record<string, string> {
  const isGloas = chain.forkChoice.get(root)?.hasSeparatePayload;
  return isGloas ? { root, payload_status: PAYLOAD_STATUS_CODES[payloadStatus] } : { root };
}

function describeCheckpoint({ epoch, root }: Checkpoint): Record<string, string> {
  return { epoch: String(epoch), root };
}

function describeVotes(chain: Chain, expected: unknown, question: keyof PayloadVote): unknown {
  assert(typeof expected === "object" && expected !== null && "block_root" in expected, "the check names no block");
  const root = toHex(fromHex(String(expected.block_root), 32));
  return { block_root: root, votes: chain.forkChoice.payloadVotes(root).map((vote) => vote?.[question] ?? null) };
}

/** Each gives what the chain holds, in the form of the expected value. */
const OBSERVERS: Readonly<Record<string, (chain: Chain, expected: unknown) => unknown>> = {
  time: (chain) => String(chain.clock.clock.now() / 1000),
  genesis_time: (chain) => String(chain.genesisTime),
  head: (chain) => ({ slot: String(chain.head.slot), ...describeNode(chain, chain.head) }),
  justified_checkpoint: (chain) => describeCheckpoint(chain.justified),
  finalized_checkpoint: (chain) => describeCheckpoint(chain.finalized),
  proposer_boost_root: (chain) => chain.forkChoice.boostedRoot ?? ZERO_HASH,
  get_proposer_head: ({ forkChoice, head, clock }) =>
    forkChoice.proposerHead(head, clock.currentSlot, clock.elapsedIn(clock.currentSlot)).root,
  viable_for_head_roots_and_weights: (chain) =>
    chain.forkChoice.viableLeaves().map((leaf) => ({ ...describeNode(chain, leaf), weight: String(leaf.weight) })),
  payload_timeliness_vote: (chain, expected) => describeVotes(chain, expected, "payloadPresent"),
  payload_data_availability_vote: (chain, expected) => describeVotes(chain, expected, "blobDataAvailable"),
};

/** Cases of fast confirmation list these wherever the rule has run. */
async function runConfirmation(chain: Chain): Promise<Checks> {
  const rule = await chain.confirm();
  return {
    previous_epoch_observed_justified_checkpoint: describeCheckpoint(rule.previousObserved),
    current_epoch_observed_justified_checkpoint: describeCheckpoint(rule.currentObserved),
    previous_epoch_greatest_unrealized_checkpoint: describeCheckpoint(rule.greatestUnrealized),
    previous_slot_head: rule.previousSlotHead,
    current_slot_head: rule.currentSlotHead,
    confirmed_root: rule.confirmedRoot,
    safe_execution_block_hash: toHex(chain.forkchoiceState(chain.head).safeBlockHash),
  };
}

export async function runChecks(chain: Chain, checks: Checks): Promise<void> {
  await chain.updateHead();
  const confirmation = "confirmed_root" in checks ? await runConfirmation(chain) : {};
  // The one list among the checks has no order.
  const comparable = (value: unknown): unknown => (Array.isArray(value) ? new Set(value) : value);
  for (const [name, expected] of Object.entries(checks)) {
    assert(Object.hasOwn(OBSERVERS, name) || Object.hasOwn(confirmation, name), `unknown check ${name}`);
    const found = confirmation[name] ?? OBSERVERS[name](chain, expected);
    assert.deepEqual({ [name]: comparable(found) }, { [name]: comparable(expected) });
  }
}
