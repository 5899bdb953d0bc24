// The Merkle branches that tie a sidecar's commitments to its block's header, from Deneb to Fulu.
import type { Type } from "@chainsafe/ssz";
import { bytesEqual, hashPair, merkleBranchRoot, zeroRoot } from "@cresset/crypto";
import { type SignedBlock, type Spec, traitsOf, type Value } from "@cresset/spec";
import { proveInMessage } from "@cresset/state";
import type { BlobSidecar, FuluColumn } from "./sidecar.ts";

export interface Inclusion {
  readonly signedBlockHeader: Value<"SignedBeaconBlockHeader">;
  /** From the list of commitments to the body's root. */
  readonly branch: Uint8Array[];
}

/** Later forks add their fields after it. */
function commitmentsField(spec: Spec): number {
  return Object.keys(spec.types.deneb.BeaconBlockBody.fields).indexOf("blobKzgCommitments");
}

function commitmentsType(spec: Spec): Type<Uint8Array[]> {
  return spec.types.deneb.BeaconBlockBody.fields.blobKzgCommitments;
}

/** The levels from a commitment to its list's root, the one with the length included. */
function listDepth(spec: Spec): bigint {
  return BigInt(Math.ceil(Math.log2(spec.preset.MAX_BLOB_COMMITMENTS_PER_BLOCK)) + 1);
}

/** Works from the roots of the body's fields, so the payload is hashed once and never becomes a tree. */
export function inclusionOf(spec: Spec, { message, signature }: SignedBlock): Inclusion {
  const { body, ...header } = message;
  const fork = spec.forkAtSlot(message.slot);
  if (!traitsOf(fork).hasBlobs || traitsOf(fork).hasSeparatePayload)
    throw new RangeError(`${fork} has no inclusion proofs`);
  const fields: Record<string, Type<unknown>> = spec.types[fork].BeaconBlockBody.fields;
  const values: Record<string, unknown> = body;
  let layer = Object.entries(fields).map(([name, type]) => type.hashTreeRoot(values[name]));
  const branch: Uint8Array[] = [];
  for (let position = commitmentsField(spec); layer.length > 1; position >>= 1) {
    const nodes = layer.length % 2 === 0 ? layer : [...layer, zeroRoot(branch.length).slice()];
    branch.push(nodes[position ^ 1]);
    layer = Array.from({ length: nodes.length / 2 }, (_, pair) => hashPair(nodes[2 * pair], nodes[2 * pair + 1]));
  }
  return { signedBlockHeader: { message: { ...header, bodyRoot: layer[0] }, signature }, branch };
}

/** From one commitment to the root of its list. */
export function commitmentBranch(spec: Spec, commitments: readonly Uint8Array[], index: number): Uint8Array[] {
  return proveInMessage(commitmentsType(spec), [...commitments], (1n << listDepth(spec)) + BigInt(index)).branch;
}

/** `verify_blob_sidecar_inclusion_proof` */
export function isBlobIncluded(spec: Spec, sidecar: BlobSidecar): boolean {
  if (sidecar.index >= spec.preset.MAX_BLOB_COMMITMENTS_PER_BLOCK) return false;
  const leaf = spec.types.deneb.BlobSidecar.fields.kzgCommitment.hashTreeRoot(sidecar.kzgCommitment);
  const position = (BigInt(commitmentsField(spec)) << listDepth(spec)) + sidecar.index;
  const root = merkleBranchRoot(leaf, sidecar.kzgCommitmentInclusionProof, position);
  return bytesEqual(root, sidecar.signedBlockHeader.message.bodyRoot);
}

/** `verify_data_column_sidecar_inclusion_proof` */
export function isColumnIncluded(spec: Spec, sidecar: FuluColumn): boolean {
  const leaf = commitmentsType(spec).hashTreeRoot(sidecar.kzgCommitments);
  const root = merkleBranchRoot(leaf, sidecar.kzgCommitmentsInclusionProof, BigInt(commitmentsField(spec)));
  return bytesEqual(root, sidecar.signedBlockHeader.message.bodyRoot);
}
