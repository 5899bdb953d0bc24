import { hash } from "node:crypto";
import { type Hasher, setHasher, zeroHash } from "@chainsafe/persistent-merkle-tree";
import { concatBytes } from "./bytes.ts";

async function fastestHasher(): Promise<Hasher> {
  try {
    return (await import("@chainsafe/persistent-merkle-tree/hasher/hashtree")).hasher;
  } catch {
    // hashtree has no binary for some platforms, such as macOS on Intel.
    return (await import("@chainsafe/persistent-merkle-tree/hasher/as-sha256")).hasher;
  }
}

const hasher: Hasher = await fastestHasher();
// The SSZ library would otherwise hash in plain JavaScript, 80 times slower.
setHasher(hasher);

export function sha256(...parts: Uint8Array[]): Uint8Array {
  return new Uint8Array(hash("sha256", parts.length === 1 ? parts[0] : concatBytes(parts), "buffer"));
}

/** The parent of two 32-byte Merkle nodes. */
export function hashPair(left: Uint8Array, right: Uint8Array): Uint8Array {
  return hasher.digest64(left, right);
}

/** Hashes each 64 bytes of `input` into 32 of `output`, which may be the first half of `input`. */
export function hashPairsInto(input: Uint8Array, output: Uint8Array): void {
  if (input.length > 0) hasher.hashInto(input, output);
}

/** Reduces every 2^`levels` chunks to their root, in place, and returns the part of `chunks` that holds the roots. */
export function hashLevels(chunks: Uint8Array, levels: number): Uint8Array {
  let layer = chunks;
  for (let level = 0; level < levels; level++) {
    const parents = layer.subarray(0, layer.length / 2);
    hashPairsInto(layer, parents);
    layer = parents;
  }
  return layer;
}

/** The root of 2^`depth` zero chunks. The result is shared and must not be changed. */
export function zeroRoot(depth: number): Uint8Array {
  return zeroHash(depth);
}

/** The root that `branch` leads to from `leaf`, which is at position `index` of the bottom layer. */
export function merkleBranchRoot(leaf: Uint8Array, branch: readonly Uint8Array[], index: bigint): Uint8Array {
  return branch.reduce(
    (node, sibling, level) => ((index >> BigInt(level)) & 1n ? hashPair(sibling, node) : hashPair(node, sibling)),
    leaf,
  );
}
