import { ZERO_ROOT } from "@cresset/spec";
import { ALL_PARTS, type ChunkSource, GROUP_DEPTH, PART_DEPTH } from "./groups.ts";
import { lazyNode, type MerkleNode, parentOf } from "./merkle-node.ts";
import { Subtree } from "./subtree.ts";
import { progressiveStart, type TreeShape } from "./tree-shape.ts";

/**
 * A progressive tree's subtrees line up with groups from chunk 85 on. Counting chunks from 43 puts that chunk at the
 * start of group 1, and leaves the four small subtrees before it to share group 0. The data itself is not shifted.
 */
const PROGRESSIVE_SKEW = (1 << GROUP_DEPTH) - progressiveStart(4);
const GROUP_MASK = (1 << GROUP_DEPTH) - 1;
const NOTHING_STALE = new Uint8Array(0);

/** Remembers which groups of chunks were written, and rehashes only those when the root is asked for. */
export class MerkleCache {
  private readonly skew: number;
  /** For each group, a bit for each of its parts that was written. */
  private stale = NOTHING_STALE;
  private subtrees: readonly Subtree[] = [];
  private top: Uint8Array | undefined;

  constructor(readonly shape: TreeShape) {
    this.skew = shape.kind === "progressive" ? PROGRESSIVE_SKEW : 0;
  }

  /** A cache that has yet to hash `chunkCount` chunks. */
  static unhashed(shape: TreeShape, chunkCount: number): MerkleCache {
    const cache = new MerkleCache(shape);
    if (chunkCount > 0) cache.stale = new Uint8Array(cache.groupOf(chunkCount - 1) + 1).fill(ALL_PARTS);
    return cache;
  }

  /** A copy that shares all layers or, for another kind of tree, one that starts afresh. */
  cloneAs(shape: TreeShape, chunkCount: number): MerkleCache {
    if (shape.kind !== this.shape.kind) return MerkleCache.unhashed(shape, chunkCount);
    const copy = new MerkleCache(this.shape);
    copy.stale = this.stale === NOTHING_STALE ? NOTHING_STALE : this.stale.slice();
    copy.subtrees = this.subtrees;
    copy.top = this.top;
    return copy;
  }

  touch(chunk: number): void {
    const group = this.groupOf(chunk);
    if (group >= this.stale.length) this.makeRoomFor(group);
    this.stale[group] |= 1 << (((chunk + this.skew) & GROUP_MASK) >>> PART_DEPTH);
  }

  touchRange(firstChunk: number, lastChunk: number): void {
    this.touch(lastChunk);
    this.stale.fill(ALL_PARTS, this.groupOf(firstChunk), this.groupOf(lastChunk) + 1);
  }

  /** The root of the chunks, before any length is mixed in. */
  root(source: ChunkSource): Uint8Array {
    this.refresh(source);
    this.top ??= this.join((subtree) => lazyNode(subtree.root)).root;
    return this.top;
  }

  node(source: ChunkSource): MerkleNode {
    this.refresh(source);
    return this.join((subtree) => subtree.node(source));
  }

  private groupOf(chunk: number): number {
    return (chunk + this.skew) >>> GROUP_DEPTH;
  }

  private makeRoomFor(group: number): void {
    const larger = new Uint8Array(2 * group + 1);
    larger.set(this.stale);
    this.stale = larger;
  }

  private join(nodeOf: (subtree: Subtree) => MerkleNode): MerkleNode {
    if (this.shape.kind === "classic") return nodeOf(this.subtreeAt(0));
    return this.subtrees.reduceRight((rest, subtree) => parentOf(nodeOf(subtree), rest), lazyNode(ZERO_ROOT));
  }

  private subtreeAt(position: number): Subtree {
    const depth = this.shape.kind === "classic" ? this.shape.depth : 2 * position;
    return this.subtrees[position] ?? new Subtree(progressiveStart(position), depth);
  }

  private refresh(source: ChunkSource): void {
    if (this.stale === NOTHING_STALE) return;
    const subtrees: Subtree[] = [];
    for (let covered = 0; covered < source.chunkCount; ) {
      const subtree = this.subtreeAt(subtrees.length);
      covered = Math.min(source.chunkCount, covered + 2 ** subtree.depth);
      const [first, last] = [this.groupOf(subtree.firstChunk), this.groupOf(covered - 1)];
      const groups: number[] = [];
      for (let group = first; group <= last && group < this.stale.length; group++) {
        if (this.stale[group] !== 0) groups.push(group - first);
      }
      subtrees.push(groups.length > 0 ? subtree.withRehashed(groups, this.stale.subarray(first), source) : subtree);
    }
    this.subtrees = subtrees;
    this.stale = NOTHING_STALE;
    this.top = undefined;
  }
}
