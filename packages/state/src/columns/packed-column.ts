import type { MerkleCache } from "../merkle/merkle-cache.ts";
import { CHUNK_BYTES } from "../merkle/tree-shape.ts";
import { Column, type ColumnShape } from "./column.ts";
import type { LaneSource } from "./lane.ts";
import type { Page, Pages } from "./pages.ts";

/** A column of numbers, whose encoding is also its chunks. */
export abstract class PackedColumn<Kind extends Page> extends Column {
  /** Cleared by every write. */
  protected contents: object | undefined;

  constructor(
    shape: ColumnShape,
    count: number,
    tree: MerkleCache,
    protected readonly pages: Pages<Kind>,
    /** From an index to its chunk in `tree`. It is 0 for a field of the validators, which have a chunk each. */
    protected readonly chunkShift: number,
  ) {
    super(shape, count, tree);
  }

  get chunkCount(): number {
    return Math.ceil(this.byteLength / CHUNK_BYTES);
  }

  adopt(source: LaneSource): void {
    this.adoptLane(this.pages, source(""), this.chunkShift);
    this.contents = undefined;
  }

  /** The same object for as long as nothing is written, in clones too. It tells whether something derived still holds. */
  get revision(): object {
    this.contents ??= {};
    return this.contents;
  }

  writeChunks(first: number, count: number, target: Uint8Array): void {
    this.pages.copyOut(first * CHUNK_BYTES, (first + count) * CHUNK_BYTES, target);
  }

  encodeInto(target: Uint8Array): void {
    this.pages.copyOut(0, this.byteLength, target);
  }
}
