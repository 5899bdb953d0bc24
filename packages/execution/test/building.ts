import { ZERO_ROOT } from "@cresset/spec";

export const filled = (length, byte) => new Uint8Array(length).fill(byte);

export const headAt = (headBlockHash) => ({ headBlockHash, safeBlockHash: ZERO_ROOT, finalizedBlockHash: ZERO_ROOT });

export function attributesAt(timestamp, withdrawalCount = 2) {
  return {
    timestamp: BigInt(timestamp),
    prevRandao: filled(32, 1),
    suggestedFeeRecipient: filled(20, 2),
    withdrawals: Array.from({ length: withdrawalCount }, (_, index) => ({
      index: BigInt(index),
      validatorIndex: 2n ** 40n + BigInt(index),
      address: filled(20, 3),
      amount: 2n ** 53n + 1n,
    })),
    parentBeaconBlockRoot: filled(32, 4),
    slotNumber: BigInt(timestamp),
    targetGasLimit: 70_000_000n,
  };
}

/** Has `engine` build a block, and gives the request that would import it. */
export async function buildOn(spec, engine, fork, parentHash, attributes) {
  const { payloadId } = await engine.forkchoiceUpdated(fork, headAt(parentHash), attributes);
  const { payload, executionRequests } = await engine.getPayload(fork, payloadId);
  const parts = { ...attributes, executionPayload: payload, versionedHashes: [], executionRequests };
  return Object.fromEntries(Object.keys(spec.types[fork].NewPayloadRequest.fields).map((name) => [name, parts[name]]));
}
