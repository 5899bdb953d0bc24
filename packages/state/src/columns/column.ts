import { hashPair, uint64Bytes } from "@cresset/crypto";
import { StateRangeError } from "../errors.ts";
import type { ChunkSource } from "../merkle/groups.ts";
import type { MerkleCache } from "../merkle/merkle-cache.ts";
import { lazyNode, type MerkleNode, parentOf } from "../merkle/merkle-node.ts";
import { CHUNK_BYTES, type TreeShape } from "../merkle/tree-shape.ts";
import type { Lane, LaneSource } from "./lane.ts";
import type { Page, Pages } from "./pages.ts";

/** What an SSZ list or vector type says of its length and its tree. */
export interface ColumnShape {
  readonly name: string;
  readonly isVector: boolean;
  /** A vector's length, or the most that a list may hold. */
  readonly limit: number;
  readonly tree: TreeShape;
}

function lengthChunk(length: number): Uint8Array {
  const chunk = new Uint8Array(CHUNK_BYTES);
  chunk.set(uint64Bytes(length));
  return chunk;
}

/** An SSZ list or vector of fixed-size elements, in copy-on-write pages with a Merkle cache. */
export abstract class Column implements ChunkSource {
  protected constructor(
    readonly shape: ColumnShape,
    protected count: number,
    protected readonly tree: MerkleCache,
  ) {}

  abstract readonly chunkCount: number;
  abstract readonly byteLength: number;
  abstract writeChunks(first: number, count: number, target: Uint8Array): void;
  abstract encodeInto(target: Uint8Array): void;
  /** Shares all pages. With another shape it is the same data under a new tree, as when Gloas makes lists progressive. */
  abstract clone(shape?: ColumnShape): Column;

  /** By their part. Call it on a clone that is never written. */
  abstract lanes(): Record<string, Lane>;
  /** Becomes what the lanes hold. Only what differs is hashed again. */
  abstract adopt(source: LaneSource): void;

  get length(): number {
    return this.count;
  }

  root(): Uint8Array {
    const root = this.tree.root(this);
    return this.shape.isVector ? root.slice() : hashPair(root, lengthChunk(this.count));
  }

  node(): MerkleNode {
    const node = this.tree.node(this);
    return this.shape.isVector ? node : parentOf(node, lazyNode(lengthChunk(this.count)));
  }

  /** `chunkShift` leads from an element's index to its chunk. */
  protected adoptLane(pages: Pages<Page>, lane: Lane, chunkShift: number): void {
    const touch = (first: number, last: number): void =>
      this.tree.touchRange(first >>> chunkShift, last >>> chunkShift);
    const count = lane.byteLength / lane.elementBytes;
    const { limit, isVector } = this.shape;
    if (isVector ? count !== limit : count > limit) throw new StateRangeError(`it has ${count} elements`);
    pages.adopt(lane, touch);
    if (count !== this.count) touch(Math.max(0, Math.min(count, this.count) - 1), Math.max(count, this.count) - 1);
    this.count = count;
  }

  protected treeFor(shape: ColumnShape): MerkleCache {
    return this.tree.cloneAs(shape.tree, this.chunkCount);
  }

  protected outOfRange(index: number): never {
    throw new StateRangeError(`${this.shape.name} has no element ${index}: its length is ${this.count}`);
  }

  /** Makes room for one more element and gives its index. */
  protected grow(): number {
    if (this.count >= this.shape.limit) throw new StateRangeError(`${this.shape.name} is full at ${this.count}`);
    return this.count++;
  }
}
