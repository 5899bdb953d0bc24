// Where a light client's proofs lie in a state or a block's body, in each fork.
import { bytesEqual, isAllZero, merkleBranchRoot } from "@cresset/crypto";
import { type ForkName, isForkFrom } from "@cresset/spec";

export interface StateIndices {
  readonly finalizedRoot: bigint;
  readonly currentCommittee: bigint;
  readonly nextCommittee: bigint;
}

export const EXECUTION_PAYLOAD_INDEX = 25n;

export function stateIndices(fork: ForkName): StateIndices {
  if (isForkFrom(fork, "gloas")) return { finalizedRoot: 735n, currentCommittee: 2945n, nextCommittee: 2946n };
  if (isForkFrom(fork, "electra")) return { finalizedRoot: 169n, currentCommittee: 86n, nextCommittee: 87n };
  return { finalizedRoot: 105n, currentCommittee: 54n, nextCommittee: 55n };
}

/** From Capella on. Under Gloas it is the hash that the block's bid builds on. */
export function executionHashIndex(fork: ForkName): bigint {
  if (isForkFrom(fork, "gloas")) return 2856n;
  return isForkFrom(fork, "deneb") ? 812n : 412n;
}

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
