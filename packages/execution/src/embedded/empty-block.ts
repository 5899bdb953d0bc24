import { maxBigint, minBigint, type Spec } from "@cresset/spec";
import { RLP } from "@ethereumjs/rlp";
import type { ExecutionFork, NewPayloadRequest, Payload, PayloadAttributes } from "../engine.ts";
import { executionBlockHash } from "./block-hash.ts";
import { listTrieRoot } from "./list-trie.ts";

/** What a child's header depends on. */
export type BlockSummary = Pick<
  Payload,
  "blockHash" | "blockNumber" | "timestamp" | "gasLimit" | "gasUsed" | "baseFeePerGas" | "stateRoot"
>;

type Placement = Pick<Payload, "parentHash" | "blockNumber" | "gasLimit" | "baseFeePerGas" | "stateRoot">;

export const EMPTY_TRIE_ROOT: Uint8Array = listTrieRoot([]);
export const GAS_PER_BLOB = 131_072n;
const EXTRA_DATA = new TextEncoder().encode("cresset");
const GAS_LIMIT_BOUND_DIVISOR = 1024n;
const MIN_GAS_LIMIT = 5000n;
const BASE_FEE_CHANGE_DENOMINATOR = 8n;

/** Copies, since a decoded payload's fields may be views that keep a whole block alive. */
export function summaryOf(payload: Payload): BlockSummary {
  const { blockNumber, timestamp, gasLimit, gasUsed, baseFeePerGas } = payload;
  const [blockHash, stateRoot] = [new Uint8Array(payload.blockHash), new Uint8Array(payload.stateRoot)];
  return { blockHash, blockNumber, timestamp, gasLimit, gasUsed, baseFeePerGas, stateRoot };
}

function nextGasLimit({ gasLimit }: BlockSummary, target: bigint): bigint {
  const step = maxBigint(gasLimit / GAS_LIMIT_BOUND_DIVISOR - 1n, 0n);
  return minBigint(maxBigint(maxBigint(target, MIN_GAS_LIMIT), gasLimit - step), gasLimit + step);
}

/** EIP-1559. */
function nextBaseFee({ gasLimit, gasUsed, baseFeePerGas }: BlockSummary): bigint {
  const target = maxBigint(gasLimit / 2n, 1n);
  const change = (baseFeePerGas * (gasUsed - target)) / target / BASE_FEE_CHANGE_DENOMINATOR;
  return baseFeePerGas + (gasUsed > target ? maxBigint(change, 1n) : change);
}

export function placementAfter(parent: BlockSummary, targetGasLimit: bigint = parent.gasLimit): Placement {
  return {
    parentHash: parent.blockHash,
    blockNumber: parent.blockNumber + 1n,
    gasLimit: nextGasLimit(parent, targetGasLimit),
    baseFeePerGas: nextBaseFee(parent),
    stateRoot: parent.stateRoot,
  };
}

/** A block without transactions or requests, with its true hash. */
export function emptyBlock(
  spec: Spec,
  fork: ExecutionFork,
  placement: Placement,
  attributes: PayloadAttributes,
  { difficulty = 0n, blobCount = 0 }: { difficulty?: bigint; blobCount?: number } = {},
): NewPayloadRequest {
  const request: NewPayloadRequest = spec.typeOf(fork, "NewPayloadRequest").defaultValue();
  const payload = Object.assign(request.executionPayload, placement);
  payload.feeRecipient = attributes.suggestedFeeRecipient;
  payload.receiptsRoot = EMPTY_TRIE_ROOT;
  payload.prevRandao = attributes.prevRandao;
  payload.timestamp = attributes.timestamp;
  payload.extraData = EXTRA_DATA;
  if ("withdrawals" in payload) payload.withdrawals = [...(attributes.withdrawals ?? [])];
  if ("blobGasUsed" in payload) payload.blobGasUsed = BigInt(blobCount) * GAS_PER_BLOB;
  if ("parentBeaconBlockRoot" in request && attributes.parentBeaconBlockRoot !== undefined) {
    request.parentBeaconBlockRoot = attributes.parentBeaconBlockRoot;
  }
  if ("blockAccessList" in payload) {
    payload.blockAccessList = RLP.encode([]);
    payload.slotNumber = attributes.slotNumber ?? 0n;
  }
  payload.blockHash = executionBlockHash(spec, fork, request, difficulty);
  return request;
}
