import { isAllZero } from "@cresset/crypto";
import { type ForkFrom, type Value, versionedHashOf } from "@cresset/spec";
import type { NewPayloadRequest } from "./engine.ts";

/** What to ask the engine about a block. Nothing for a block from before the merge, or from Gloas on. */
export function requestOfBlock({ body, parentRoot }: Value<"BeaconBlock">): NewPayloadRequest | undefined {
  if (!("executionPayload" in body)) return undefined;
  if (!("blobKzgCommitments" in body)) {
    const { executionPayload } = body;
    return "withdrawals" in executionPayload || !isDefaultPayload(executionPayload) ? { executionPayload } : undefined;
  }
  const request = {
    executionPayload: body.executionPayload,
    versionedHashes: body.blobKzgCommitments.map(versionedHashOf),
    parentBeaconBlockRoot: parentRoot,
  };
  return "executionRequests" in body ? { ...request, executionRequests: body.executionRequests } : request;
}

/** What to ask the engine about a Gloas payload. `commitments` are those of its block's bid. */
export function requestOfEnvelope(
  envelope: Value<"ExecutionPayloadEnvelope">,
  commitments: readonly Uint8Array[],
): Value<"NewPayloadRequest", ForkFrom<"gloas">> {
  return {
    executionPayload: envelope.payload,
    versionedHashes: commitments.map(versionedHashOf),
    parentBeaconBlockRoot: envelope.parentBeaconBlockRoot,
    executionRequests: envelope.executionRequests,
  };
}

function isDefaultPayload(payload: Value<"ExecutionPayload", "bellatrix">): boolean {
  const { extraData, transactions, ...fixed } = payload;
  const isZero = (field: bigint | Uint8Array): boolean => (typeof field === "bigint" ? field === 0n : isAllZero(field));
  return extraData.length === 0 && transactions.length === 0 && Object.values(fixed).every(isZero);
}
