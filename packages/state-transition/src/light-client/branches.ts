import { bytesEqual, isAllZero, merkleBranchRoot } from "@cresset/crypto";

export const EXECUTION_PAYLOAD_INDEX = 25n;

export function depthOf(generalizedIndex: bigint): number {
  return generalizedIndex.toString(2).length - 1;
}

export function isBlank(branch: readonly Uint8Array[]): boolean {
  return branch.every((node) => isAllZero(node));
}

/** `is_valid_normalized_merkle_branch`: a later fork's format pads an earlier one's branch with zeros in front. */
export function provesLeaf(leaf: Uint8Array, branch: readonly Uint8Array[], index: bigint, root: Uint8Array): boolean {
  const padding = branch.length - depthOf(index);
  if (padding < 0 || !isBlank(branch.slice(0, padding))) return false;
  return bytesEqual(merkleBranchRoot(leaf, branch.slice(padding), index), root);
}
