// What can be read from a block of any fork without a state.
import { readUint64, sha256 } from "@cresset/crypto";
import { type BlindedBlock, type BlindedBody, blindedTypes } from "./blinded-blocks.ts";
import { VERSIONED_HASH_VERSION_KZG } from "./constants.ts";
import type { ForkName } from "./forks.ts";
import type { Spec } from "./spec.ts";
import type { Value } from "./ssz/types.ts";

export type SignedBlock<Fork extends ForkName = ForkName> = Value<"SignedBeaconBlock", Fork>;
export type SignedEnvelope = Value<"SignedExecutionPayloadEnvelope">;

/** A signed block is an offset, a signature, and then the message, which starts with its slot. */
const BLOCK_MESSAGE_OFFSET = 4 + 96;

/** Decodes by the fork of the block's own slot. Throws if the bytes are no such block. */
export function decodeSignedBlock(spec: Spec, bytes: Uint8Array): SignedBlock {
  return spec.typeOf(spec.forkAtSlot(slotOfEncodedBlock(bytes)), "SignedBeaconBlock").deserialize(bytes);
}

export function encodeSignedBlock(spec: Spec, block: SignedBlock): Uint8Array {
  return spec.typeOf(spec.forkAtSlot(block.message.slot), "SignedBeaconBlock").serialize(block);
}

export function slotOfEncodedBlock(bytes: Uint8Array): bigint {
  if (bytes.length < BLOCK_MESSAGE_OFFSET + 8) throw new RangeError(`${bytes.length} bytes are too few for a block`);
  return readUint64(bytes, BLOCK_MESSAGE_OFFSET);
}

/** The slot and the proposer come before it, in every fork. */
export function parentRootOfEncodedBlock(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(BLOCK_MESSAGE_OFFSET + 16, BLOCK_MESSAGE_OFFSET + 48);
}

/** How many epochs of blocks a node must serve, by the rule in force at `epoch`. */
export function minEpochsForBlockRequests(spec: Spec, epoch: number): number {
  const { config } = spec;
  const quotient = spec.traitsAt(spec.startSlot(epoch)).retentionChurnQuotient(config);
  return config.MIN_VALIDATOR_WITHDRAWABILITY_DELAY + Number(quotient / 2n);
}

export function headerOf(
  spec: Spec,
  block: Value<"BeaconBlock"> | BlindedBlock,
  fork: ForkName = spec.forkAtSlot(block.slot),
): Value<"BeaconBlockHeader"> {
  const { slot, proposerIndex, parentRoot, stateRoot, body } = block;
  return {
    slot,
    proposerIndex,
    parentRoot,
    stateRoot,
    bodyRoot:
      "executionPayloadHeader" in body
        ? blindedTypes(spec, fork).BlindedBeaconBlockBody.hashTreeRoot(body)
        : spec.typeOf(fork, "BeaconBlockBody").hashTreeRoot(body),
  };
}

export function blockRootOf(spec: Spec, block: Value<"BeaconBlock"> | BlindedBlock): Uint8Array {
  return spec.types.phase0.BeaconBlockHeader.hashTreeRoot(headerOf(spec, block));
}

/** From Gloas on these are in the bid. */
export function blobCommitmentsOf(body: Value<"BeaconBlockBody"> | BlindedBody): readonly Uint8Array[] {
  if ("signedExecutionPayloadBid" in body) return body.signedExecutionPayloadBid.message.blobKzgCommitments;
  return "blobKzgCommitments" in body ? body.blobKzgCommitments : [];
}

export function slotOfSidecar(sidecar: Value<"BlobSidecar"> | Value<"DataColumnSidecar">): bigint {
  return "slot" in sidecar ? sidecar.slot : sidecar.signedBlockHeader.message.slot;
}

export function versionedHashOf(commitment: Uint8Array): Uint8Array {
  const hash = sha256(commitment);
  hash[0] = VERSIONED_HASH_VERSION_KZG;
  return hash;
}
