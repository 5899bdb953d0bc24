import type { Type } from "@chainsafe/ssz";
import { hashPair } from "@cresset/crypto";
import { StateRangeError } from "../errors.ts";

/** A view of a tree for taking proofs. The SSZ library's nodes fit it, so small fields join the same tree. */
export interface MerkleNode {
  readonly root: Uint8Array;
  readonly left: MerkleNode;
  readonly right: MerkleNode;
  isLeaf(): boolean;
}

export interface MerkleProof {
  readonly leaf: Uint8Array;
  /** Siblings from the leaf upwards, as `is_valid_merkle_branch` takes them. */
  readonly branch: Uint8Array[];
}

/** A node whose children are made only if a proof descends into it. */
export function lazyNode(root: Uint8Array, child?: (side: 0 | 1) => MerkleNode): MerkleNode {
  const childAt = (side: 0 | 1): MerkleNode => {
    if (child === undefined) throw new StateRangeError("a leaf has no children");
    return child(side);
  };
  return {
    root,
    get left() {
      return childAt(0);
    },
    get right() {
      return childAt(1);
    },
    isLeaf: () => child === undefined,
  };
}

export function parentOf(left: MerkleNode, right: MerkleNode): MerkleNode {
  return lazyNode(hashPair(left.root, right.root), (side) => (side === 0 ? left : right));
}

export function prove(top: MerkleNode, generalizedIndex: bigint): MerkleProof {
  if (generalizedIndex < 1n) throw new StateRangeError(`${generalizedIndex} is no generalized index`);
  const branch: Uint8Array[] = [];
  let node = top;
  for (const turn of generalizedIndex.toString(2).slice(1)) {
    if (node.isLeaf()) throw new StateRangeError(`generalized index ${generalizedIndex} lies below a leaf`);
    const [next, sibling] = turn === "0" ? [node.left, node.right] : [node.right, node.left];
    branch.unshift(sibling.root.slice());
    node = next;
  }
  return { leaf: node.root.slice(), branch };
}

/** A proof into a message, such as a block's body. A state has its own, which uses its caches. */
export function proveInMessage<Message>(type: Type<Message>, message: Message, generalizedIndex: bigint): MerkleProof {
  return prove(type.value_toTree(message), generalizedIndex);
}
