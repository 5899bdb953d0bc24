import { concatBytes, sha256 } from "@cresset/crypto";
import { isForkFrom, type Spec } from "@cresset/spec";
import { RLP, type Input as RlpItem } from "@ethereumjs/rlp";
import { keccak_256 } from "@noble/hashes/sha3.js";
import type { ExecutionFork, NewPayloadRequest } from "../engine.ts";
import { encodeRequests } from "../requests.ts";
import { listTrieRoot } from "./list-trie.ts";

const NO_OMMERS_HASH = keccak_256(RLP.encode([]));
const NONCE = new Uint8Array(8);

/** The hash of the execution header that a request stands for. Only proof-of-work blocks have a difficulty. */
export function executionBlockHash(
  spec: Spec,
  fork: ExecutionFork,
  request: NewPayloadRequest,
  difficulty = 0n,
): Uint8Array {
  const payload = request.executionPayload;
  const header: RlpItem[] = [
    payload.parentHash,
    NO_OMMERS_HASH,
    payload.feeRecipient,
    payload.stateRoot,
    listTrieRoot(payload.transactions),
    payload.receiptsRoot,
    payload.logsBloom,
    difficulty,
    payload.blockNumber,
    payload.gasLimit,
    payload.gasUsed,
    payload.timestamp,
    payload.extraData,
    payload.prevRandao,
    NONCE,
    payload.baseFeePerGas,
  ];
  if ("withdrawals" in payload) {
    const encoded = payload.withdrawals.map((each) =>
      RLP.encode([each.index, each.validatorIndex, each.address, each.amount]),
    );
    header.push(listTrieRoot(encoded));
  }
  if ("parentBeaconBlockRoot" in request) {
    const { blobGasUsed, excessBlobGas } = request.executionPayload;
    header.push(blobGasUsed, excessBlobGas, request.parentBeaconBlockRoot);
  }
  if ("executionRequests" in request && isForkFrom(fork, "electra")) {
    const hashes = encodeRequests(spec, fork, request.executionRequests).map((entry) => sha256(entry));
    header.push(sha256(concatBytes(hashes)));
  }
  if ("blockAccessList" in payload) header.push(keccak_256(payload.blockAccessList), payload.slotNumber);
  return keccak_256(RLP.encode(header));
}
