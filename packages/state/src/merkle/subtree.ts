import { hashLevels, hashPair, hashPairsInto, zeroRoot } from "@cresset/crypto";
import { lazyNode, type MerkleNode } from "./merkle-node.ts";
import { CHUNK_BYTES } from "./tree-shape.ts";

/** The leaves of a tree. They are never stored as such, but made from the data when needed. */
export interface ChunkSource {
  readonly chunkCount: number;
  /** Writes `count` chunks, from `first` on, to `target`, which is zeroed. At most one group is asked for at a time. */
  writeChunks(first: number, count: number, target: Uint8Array): void;
  /** The tree below a chunk, if the chunk is the root of a composite value. */
  nodeBelow?(chunk: number): MerkleNode;
}

/**
 * A group of 128 chunks is rehashed whole, and only layers from the groups' roots upwards are kept. That makes the
 * cache 1/64 of the chunks' size, small enough to copy on every change, for 8 µs of hashing per changed group.
 */
export const GROUP_DEPTH = 7;
/** 128 KiB at a time keeps the hasher's lanes full and stays within the processor's cache. */
const GROUPS_PER_BATCH = 32;

const scratch = new Uint8Array((GROUPS_PER_BATCH * CHUNK_BYTES) << GROUP_DEPTH);

/** A binary tree over some of a source's chunks. It is immutable, so states share it until one of them changes. */
export class Subtree {
  private readonly groupDepth: number;
  readonly root: Uint8Array;

  constructor(
    readonly firstChunk: number,
    readonly depth: number,
    /** From the groups' roots up to a single node. Each is padded to an even length with its level's zero root. */
    private readonly layers: readonly Uint8Array[] = [],
  ) {
    this.groupDepth = Math.min(depth, GROUP_DEPTH);
    this.root = this.cachedRoot(depth, 0);
  }

  /** `groups` count from this subtree's start, ascend, and include every group that is new. */
  withRehashed(groups: readonly number[], source: ChunkSource): Subtree {
    const chunkCount = Math.min(source.chunkCount - this.firstChunk, 2 ** this.depth);
    let width = Math.ceil(chunkCount / 2 ** this.groupDepth);
    const layers = [this.copyOfLayer(0, width)];
    for (let start = 0; start < groups.length; start += GROUPS_PER_BATCH) {
      this.hashGroups(groups.slice(start, start + GROUPS_PER_BATCH), source, chunkCount, layers[0]);
    }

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
    return new Subtree(this.firstChunk, this.depth, layers);
  }

  /** The node at `position` among those that lie `level` above the chunks. */
  node(source: ChunkSource, level: number = this.depth, position = 0): MerkleNode {
    const chunk = this.firstChunk + position * 2 ** level;
    if (level === 0 && chunk < source.chunkCount && source.nodeBelow !== undefined) return source.nodeBelow(chunk);
    const root = level >= this.groupDepth ? this.cachedRoot(level, position) : rootWithinGroup(source, chunk, level);
    return lazyNode(root, level === 0 ? undefined : (side) => this.node(source, level - 1, position * 2 + side));
  }

  private hashGroups(groups: readonly number[], source: ChunkSource, chunkCount: number, layer: Uint8Array): void {
    const groupChunks = 1 << this.groupDepth;
    const groupBytes = groupChunks * CHUNK_BYTES;
    const batch = scratch.subarray(0, groups.length * groupBytes).fill(0);
    for (const [index, group] of groups.entries()) {
      const count = Math.min(groupChunks, chunkCount - group * groupChunks);
      source.writeChunks(this.firstChunk + group * groupChunks, count, batch.subarray(index * groupBytes));
    }
    const roots = hashLevels(batch, this.groupDepth);
    for (const [index, group] of groups.entries()) {
      layer.set(roots.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES), group * CHUNK_BYTES);
    }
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
