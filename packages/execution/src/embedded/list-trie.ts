// The Merkle Patricia trie that an execution header keeps of a list, keyed by the RLP of each position.
import { fromHex, toHex } from "@cresset/crypto";
import { RLP, type Input as RlpItem } from "@ethereumjs/rlp";
import { keccak_256 } from "@noble/hashes/sha3.js";

interface Leaf {
  /** One hexadecimal digit for each nibble. No path is the start of another. */
  readonly path: string;
  readonly value: Uint8Array;
}

const NIBBLES = [..."0123456789abcdef"];
const NOTHING = new Uint8Array(0);

function packedPath(path: string, isLeaf: boolean): Uint8Array {
  const flags = (isLeaf ? 2 : 0) + (path.length % 2);
  return fromHex(`${flags}${path.length % 2 === 0 ? "0" : ""}${path}`);
}

/** A node shorter than a hash stands in its parent itself. */
function reference(node: RlpItem): RlpItem {
  const encoded = RLP.encode(node);
  return encoded.length < 32 ? node : keccak_256(encoded);
}

/** The node over `leaves`, whose paths agree in their first `depth` nibbles. */
function nodeOf(leaves: readonly Leaf[], depth: number): RlpItem {
  if (leaves.length === 0) return NOTHING;
  const { path, value } = leaves[0];
  if (leaves.length === 1) return [packedPath(path.slice(depth), true), value];

  let split = depth;
  while (leaves.every((leaf) => leaf.path[split] === path[split])) split++;
  if (split > depth) return [packedPath(path.slice(depth, split), false), reference(nodeOf(leaves, split))];

  const below = (nibble: string): Leaf[] => leaves.filter((leaf) => leaf.path[depth] === nibble);
  return [...NIBBLES.map((nibble) => reference(nodeOf(below(nibble), depth + 1))), NOTHING];
}

export function trieRoot(leaves: readonly Leaf[]): Uint8Array {
  return keccak_256(RLP.encode(nodeOf(leaves, 0)));
}

export function listTrieRoot(values: readonly Uint8Array[]): Uint8Array {
  const leaves = values.map((value, position) => ({ path: toHex(RLP.encode(BigInt(position))).slice(2), value }));
  return trieRoot(leaves);
}
