import type { Type } from "@chainsafe/ssz";
import {
  type BlindedBlock,
  blindBlock,
  blindedTypes,
  type ForkName,
  headerOf,
  isForkFrom,
  type Spec,
  traitsOf,
  type Value,
  ZERO_ROOT,
} from "@cresset/spec";
import { proveInMessage } from "@cresset/state";
import { depthOf, EXECUTION_PAYLOAD_INDEX, isBlank, provesLeaf } from "./branches.ts";

type Header = Value<"LightClientHeader">;

function payloadHeaderType(spec: Spec, fork: ForkName): Type<Value<"ExecutionPayloadHeader">> {
  return spec.typeOf(isForkFrom(fork, "deneb") ? "deneb" : "capella", "ExecutionPayloadHeader");
}

/** In the format of the block's own fork. A block from before Altair has Altair's. */
export function lightClientHeader(spec: Spec, block: Value<"BeaconBlock"> | BlindedBlock): Header {
  const { body, ...fields } = block;
  const fork = spec.forkAtSlot(block.slot);
  if ("signedExecutionPayloadBid" in body) {
    const { leaf, branch } = proveInMessage(spec.types.gloas.BeaconBlockBody, body, traitsOf(fork).executionHashIndex);
    return { beacon: headerOf(spec, block), executionBlockHash: leaf, executionBranch: branch };
  }
  if (!isForkFrom(fork, "capella")) return { beacon: headerOf(spec, block) };
  // Blinded, the transactions are hashed once and never become a tree.
  const blinded = blindBlock(spec, block).body;
  const execution = blinded.executionPayloadHeader;
  if (!("withdrawalsRoot" in execution)) throw new RangeError(`the block of slot ${block.slot} is not of ${fork}`);
  const type = blindedTypes(spec, fork).BlindedBeaconBlockBody;
  return {
    beacon: { ...fields, bodyRoot: type.hashTreeRoot(blinded) },
    execution,
    executionBranch: proveInMessage(type, blinded, EXECUTION_PAYLOAD_INDEX).branch,
  };
}

/** A header of `fork` or an earlier one, in the format of `fork`. */
export function upgradeHeader(spec: Spec, header: Header, fork: ForkName): Header {
  if ("executionBlockHash" in header) return header;
  const blank: Header = { ...spec.typeOf(fork, "LightClientHeader").defaultValue(), beacon: header.beacon };
  if (!("execution" in header) || isBlank(header.executionBranch)) return blank;
  if ("execution" in blank) return { ...header, execution: { ...blank.execution, ...header.execution } };

  const ownFork = spec.forkAtSlot(header.beacon.slot);
  const fullIndex = traitsOf(ownFork).executionHashIndex;
  const levels = BigInt(depthOf(fullIndex) - depthOf(EXECUTION_PAYLOAD_INDEX));
  const innerIndex = (1n << levels) | (fullIndex % (1n << levels));
  const { leaf, branch } = proveInMessage(payloadHeaderType(spec, ownFork), header.execution, innerIndex);
  const padding = Array.from(
    { length: depthOf(traitsOf(fork).executionHashIndex) - depthOf(fullIndex) },
    () => ZERO_ROOT,
  );
  const executionBranch = [...padding, ...branch, ...header.executionBranch];
  return { beacon: header.beacon, executionBlockHash: leaf, executionBranch };
}

/** In any format that can hold a header of its slot. */
export function isValidHeader(spec: Spec, header: Header): boolean {
  const { slot, bodyRoot } = header.beacon;
  const fork = spec.forkAtSlot(slot);
  const hasExecution = isForkFrom(fork, "capella");
  if ("executionBlockHash" in header) {
    const { executionBlockHash: hash, executionBranch: branch } = header;
    return hasExecution
      ? provesLeaf(hash, branch, traitsOf(fork).executionHashIndex, bodyRoot)
      : isBlank([hash, ...branch]);
  }
  if (!("execution" in header)) return !hasExecution;
  const { execution, executionBranch } = header;
  const usesBlobs = "blobGasUsed" in execution && (execution.blobGasUsed !== 0n || execution.excessBlobGas !== 0n);
  if (usesBlobs && !isForkFrom(fork, "deneb")) return false;
  const type = payloadHeaderType(spec, fork);
  if (!hasExecution) return type.equals(execution, type.defaultValue()) && isBlank(executionBranch);
  return provesLeaf(type.hashTreeRoot(execution), executionBranch, EXECUTION_PAYLOAD_INDEX, bodyRoot);
}

export function isBlankHeader(spec: Spec, header: Header): boolean {
  const withPayload = "execution" in header && ("blobGasUsed" in header.execution ? "deneb" : "capella");
  const type = spec.typeOf("executionBlockHash" in header ? "gloas" : withPayload || "altair", "LightClientHeader");
  return type.equals(header, type.defaultValue());
}
