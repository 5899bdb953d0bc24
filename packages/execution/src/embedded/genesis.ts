// The blocks that a local network's execution chain starts from. Every node derives the same ones.
import { type ForkBetween, isForkFrom, type Spec, type Value, ZERO_ROOT } from "@cresset/spec";
import type { ExecutionFork, Payload } from "../engine.ts";
import { EMPTY_TRIE_ROOT, emptyBlock, placementAfter, summaryOf } from "./empty-block.ts";

const FIRST_BLOCK = {
  parentHash: ZERO_ROOT,
  blockNumber: 0n,
  gasLimit: 60_000_000n,
  baseFeePerGas: 1_000_000_000n,
  stateRoot: EMPTY_TRIE_ROOT,
};
const NO_PROPOSER = { prevRandao: ZERO_ROOT, suggestedFeeRecipient: new Uint8Array(20) };

export interface ExecutionGenesis {
  /** For the genesis state's `eth1Data`, and from Gloas on for its `latestBlockHash`. */
  readonly blockHash: Uint8Array;
  readonly gasLimit: bigint;
  /** For `latestExecutionPayloadHeader`. There is none before Bellatrix; Gloas gets one of Fulu's shape. */
  readonly header?: Value<"ExecutionPayloadHeader">;
}

export interface MinedBlock {
  readonly payload: Payload;
  readonly totalDifficulty: bigint;
}

/** The first block. For a network that starts before the merge, its child too, which reaches the terminal difficulty. */
export function startingBlocks(spec: Spec, genesisTime: number, stateRoot = EMPTY_TRIE_ROOT): MinedBlock[] {
  const fork = spec.forkAtEpoch(0);
  const attributes = { ...NO_PROPOSER, timestamp: BigInt(genesisTime) };
  const difficulty = spec.config.TERMINAL_TOTAL_DIFFICULTY;
  if (isForkFrom(fork, "bellatrix")) {
    const payload = emptyBlock(spec, fork, { ...FIRST_BLOCK, stateRoot }, attributes).executionPayload;
    return [{ payload, totalDifficulty: difficulty }];
  }
  const first = emptyBlock(spec, "bellatrix", FIRST_BLOCK, { ...attributes, timestamp: 0n }).executionPayload;
  const blocks = [{ payload: first, totalDifficulty: 0n }];
  if (difficulty === 0n) return blocks;
  const terminal = emptyBlock(spec, "bellatrix", placementAfter(summaryOf(first)), attributes, { difficulty });
  return [...blocks, { payload: terminal.executionPayload, totalDifficulty: difficulty }];
}

function headerOfEmpty(spec: Spec, fork: ExecutionFork, payload: Payload): Value<"ExecutionPayloadHeader"> {
  const headerFork: ForkBetween<"bellatrix", "gloas"> = isForkFrom(fork, "gloas") ? "fulu" : fork;
  const header: Value<"ExecutionPayloadHeader"> = spec.typeOf(headerFork, "ExecutionPayloadHeader").defaultValue();
  Object.assign(header, Object.fromEntries(Object.entries(payload).filter(([field]) => field in header)));
  const { transactions, withdrawals } = spec.types.capella.ExecutionPayload.fields;
  header.transactionsRoot = transactions.hashTreeRoot([]);
  if ("withdrawalsRoot" in header) header.withdrawalsRoot = withdrawals.hashTreeRoot([]);
  return header;
}

/** What the genesis state of a local network needs to know of its first execution block. */
export function executionGenesis(spec: Spec, genesisTime: number, stateRoot?: Uint8Array): ExecutionGenesis {
  const fork = spec.forkAtEpoch(0);
  const [{ payload }] = startingBlocks(spec, genesisTime, stateRoot);
  const header = isForkFrom(fork, "bellatrix") ? headerOfEmpty(spec, fork, payload) : undefined;
  return { blockHash: payload.blockHash, gasLimit: payload.gasLimit, header };
}
