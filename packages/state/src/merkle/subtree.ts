import { hashLevels, hashPair, hashPairsInto, zeroRoot } from "@cresset/crypto";
import { type ChunkSource, GROUP_DEPTH, hashGroups, type KnownParts, NO_PARTS } from "./groups.ts";
import { lazyNode, type MerkleNode } from "./merkle-node.ts";
import { CHUNK_BYTES } from "./tree-shape.ts";

/** A binary tree over some of a source's chunks. It is immutable, so states share it until one of them changes. */
export class Subtree {
  private readonly groupDepth: number;
  readonly root: Uint8Array;

  constructor(
    readonly firstChunk: number,
    readonly depth: number,
    /** From the groups' roots up to a single node. Each is padded to an even length with its level's zero root. */
    private readonly layers: readonly Uint8Array[] = [],
    private readonly parts: KnownParts = NO_PARTS,
  ) {
    this.groupDepth = Math.min(depth, GROUP_DEPTH);
    this.root = this.cachedRoot(depth, 0);
  }

  /** `groups` count from this subtree's start, ascend, and include every group that is new. `stale` counts likewise. */
  withRehashed(groups: readonly number[], stale: Uint8Array, source: ChunkSource): Subtree {
    const chunkCount = Math.min(source.chunkCount - this.firstChunk, 2 ** this.depth);
    let width = Math.ceil(chunkCount / 2 ** this.groupDepth);
    const layers = [this.copyOfLayer(0, width)];
    const range = { source, firstChunk: this.firstChunk, chunkCount, depth: this.groupDepth };
    const parts = hashGroups(range, groups, stale, this.parts, layers[0]);

    // One call over the whole span that changed is cheaper than gathering its scattered nodes.
    let [first, last] = [groups[0], groups[groups.length - 1]];
    while (width > 1) {
      [width, first, last] = [Math.ceil(width / 2), first >> 1, last >> 1];
      const parents = this.copyOfLayer(layers.length, width);
      hashPairsInto(
        layers[layers.length - 1].subarray(first * 2 * CHUNK_BYTES, (last + 1) * 2 * CHUNK_BYTES),
        parents.subarray(first * CHUNK_BYTES, (last + 1) * CHUNK_BYTES),
      );
      layers.push(parents);
    }
    return new Subtree(this.firstChunk, this.depth, layers, parts);
  }

  /** The node at `position` among those that lie `level` above the chunks. */
  node(source: ChunkSource, level: number = this.depth, position = 0): MerkleNode {
    const chunk = this.firstChunk + position * 2 ** level;
    if (level === 0 && chunk < source.chunkCount && source.nodeBelow !== undefined) return source.nodeBelow(chunk);
    const root = level >= this.groupDepth ? this.cachedRoot(level, position) : rootWithinGroup(source, chunk, level);
    return lazyNode(root, level === 0 ? undefined : (side) => this.node(source, level - 1, position * 2 + side));
  }

  private copyOfLayer(index: number, width: number): Uint8Array {
    const layer = new Uint8Array((width + (width % 2)) * CHUNK_BYTES);
    if (index < this.layers.length) layer.set(this.layers[index].subarray(0, layer.length));
    if (width % 2 === 1) layer.set(zeroRoot(this.groupDepth + index), width * CHUNK_BYTES);
    return layer;
  }

  private cachedRoot(level: number, position: number): Uint8Array {
    const layer: Uint8Array | undefined = this.layers[level - this.groupDepth];
    const start = position * CHUNK_BYTES;
    if (layer !== undefined) return start < layer.length ? layer.slice(start, start + CHUNK_BYTES) : zeroRoot(level);
    if (position > 0 || this.layers.length === 0) return zeroRoot(level);
    return hashPair(this.cachedRoot(level - 1, 0), zeroRoot(level - 1));
  }
}

function rootWithinGroup(source: ChunkSource, firstChunk: number, level: number): Uint8Array {
  const chunks = new Uint8Array(CHUNK_BYTES << level);
  const count = Math.min(1 << level, source.chunkCount - firstChunk);
  if (count > 0) source.writeChunks(firstChunk, count, chunks);
  return hashLevels(chunks, level);
}
