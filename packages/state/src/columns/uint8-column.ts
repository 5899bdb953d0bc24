import { MerkleCache } from "../merkle/merkle-cache.ts";
import { CHUNK_BYTES } from "../merkle/tree-shape.ts";
import type { ColumnShape } from "./column.ts";
import type { Lane } from "./lane.ts";
import { PackedColumn } from "./packed-column.ts";
import { Pages } from "./pages.ts";
import { PAGE_ELEMENTS } from "./uint64-column.ts";

const PAGE_SHIFT = 12;
const PAGE_MASK = (1 << PAGE_SHIFT) - 1;
const CHUNK_SHIFT = 5;

export const BLANK_UINT8_PAGE = new Uint8Array(1 << PAGE_SHIFT);

export class Uint8Column extends PackedColumn<Uint8Array<ArrayBuffer>> {
  static decode(shape: ColumnShape, bytes: Uint8Array): Uint8Column {
    return Uint8Column.over(shape, bytes.length, Pages.fromBytes(BLANK_UINT8_PAGE, bytes));
  }

  static zeroed(shape: ColumnShape, length: number): Uint8Column {
    return Uint8Column.over(shape, length, Pages.zeroed(BLANK_UINT8_PAGE, length));
  }

  private static over(shape: ColumnShape, length: number, pages: Pages<Uint8Array<ArrayBuffer>>): Uint8Column {
    const tree = MerkleCache.unhashed(shape.tree, Math.ceil(length / CHUNK_BYTES));
    return new Uint8Column(shape, length, tree, pages, CHUNK_SHIFT);
  }

  get byteLength(): number {
    return this.count;
  }

  clone(shape: ColumnShape = this.shape, tree: MerkleCache = this.treeFor(shape)): Uint8Column {
    const copy = new Uint8Column(shape, this.count, tree, this.pages.clone(), this.chunkShift);
    copy.contents = this.revision;
    return copy;
  }

  lanes(): Record<string, Lane> {
    return { "": this.pages.lane("flags", this.count, 1) };
  }

  get(index: number): number {
    if (!(index < this.count)) this.outOfRange(index);
    return this.pages.table[index >>> PAGE_SHIFT][index & PAGE_MASK];
  }

  set(index: number, value: number): void {
    if (!(index < this.count)) this.outOfRange(index);
    this.pages.writable(index >>> PAGE_SHIFT)[index & PAGE_MASK] = value;
    this.tree.touch(index >>> this.chunkShift);
    this.contents = undefined;
  }

  /** The elements that lie beside page `index` of a `Uint64Column`. For reading only. */
  page(index: number): Uint8Array {
    const first = index * PAGE_ELEMENTS;
    return this.pages.table[first >>> PAGE_SHIFT].subarray(first & PAGE_MASK, (first & PAGE_MASK) + PAGE_ELEMENTS);
  }

  /** Ascending. `value` is not zero. */
  indicesOf(value: number): number[] {
    const indices: number[] = [];
    for (const [position, page] of this.pages.table.entries()) {
      const bytes = Buffer.from(page.buffer);
      for (let at = bytes.indexOf(value); at !== -1; at = bytes.indexOf(value, at + 1)) {
        indices.push((position << PAGE_SHIFT) + at);
      }
    }
    return indices;
  }

  /** Sets `bits` in each of these elements, and gives the bits that were new to each. It is quickest `inPageOrder`. */
  setBits(indices: Uint32Array, bits: number): Uint8Array {
    const added = new Uint8Array(indices.length);
    for (let at = 0; at < indices.length; at++) {
      const index = indices[at];
      const before = this.get(index);
      added[at] = bits & ~before;
      if (added[at] !== 0) this.set(index, before | bits);
    }
    return added;
  }

  /** The same indices, with those of one page together. A slot's votes in committee order would miss every cache. */
  inPageOrder(indices: Uint32Array): Uint32Array {
    const starts = new Uint32Array(this.pages.table.length + 1);
    for (let at = 0; at < indices.length; at++) {
      if (!(indices[at] < this.count)) this.outOfRange(indices[at]);
      starts[(indices[at] >>> PAGE_SHIFT) + 1]++;
    }
    for (let page = 1; page < starts.length; page++) starts[page] += starts[page - 1];
    const ordered = new Uint32Array(indices.length);
    for (let at = 0; at < indices.length; at++) ordered[starts[indices[at] >>> PAGE_SHIFT]++] = indices[at];
    return ordered;
  }

  push(value: number): void {
    this.set(this.grow(), value);
  }
}
