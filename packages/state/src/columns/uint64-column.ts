import { UINT64_MAX } from "@cresset/spec";
import { StateRangeError } from "../errors.ts";
import { MerkleCache } from "../merkle/merkle-cache.ts";
import type { ColumnShape } from "./column.ts";
import { isSamePage, type Lane } from "./lane.ts";
import { PackedColumn } from "./packed-column.ts";
import { Pages } from "./pages.ts";

/** 512 elements, or 4 KiB, to a page. */
export const PAGE_SHIFT = 9;
export const PAGE_ELEMENTS = 1 << PAGE_SHIFT;
export const PAGE_MASK = PAGE_ELEMENTS - 1;
/** Each element is a low and a high word. */
export const BLANK_UINT64_PAGE = new Uint32Array(2 * PAGE_ELEMENTS);

const WORD_RANGE = 2 ** 32;
const WORD_MAX = WORD_RANGE - 1;
const CHUNK_SHIFT = 2;

/** An element of a page from `page()`, exact below 2^53. Unlike `get`, it gives 2^64 for 2^64-1, and checks no bound. */
export function uint64In(page: Uint32Array, offset: number): number {
  return page[2 * offset + 1] * WORD_RANGE + page[2 * offset];
}

/** Takes a safe integer, for a page from `writablePage()`. */
export function putUint64(page: Uint32Array, offset: number, value: number): void {
  page[2 * offset] = value;
  page[2 * offset + 1] = value / WORD_RANGE;
}

/** Keeps all 64 bits. `get` and `set` are the fast path on doubles; `getExact` and `setExact` are behind them. */
export class Uint64Column extends PackedColumn<Uint32Array<ArrayBuffer>> {
  static decode(shape: ColumnShape, bytes: Uint8Array): Uint64Column {
    return Uint64Column.over(shape, bytes.length / 8, Pages.fromBytes(BLANK_UINT64_PAGE, bytes));
  }

  static zeroed(shape: ColumnShape, length: number): Uint64Column {
    return Uint64Column.over(shape, length, Pages.zeroed(BLANK_UINT64_PAGE, length * 8));
  }

  private static over(shape: ColumnShape, length: number, pages: Pages<Uint32Array<ArrayBuffer>>): Uint64Column {
    return new Uint64Column(shape, length, MerkleCache.unhashed(shape.tree, Math.ceil(length / 4)), pages, CHUNK_SHIFT);
  }

  get byteLength(): number {
    return this.count * 8;
  }

  clone(shape: ColumnShape = this.shape, tree: MerkleCache = this.treeFor(shape)): Uint64Column {
    const copy = new Uint64Column(shape, this.count, tree, this.pages.clone(), this.chunkShift);
    copy.contents = this.revision;
    return copy;
  }

  lanes(): Record<string, Lane> {
    return { "": this.pages.lane("numbers", this.count, 8) };
  }

  /** The value as `narrow` gives it: exact below 2^53, and `Infinity` for 2^64-1. */
  get(index: number): number {
    if (!(index < this.count)) this.outOfRange(index);
    const page = this.pages.table[index >>> PAGE_SHIFT];
    const low = page[(index & PAGE_MASK) << 1];
    const high = page[((index & PAGE_MASK) << 1) + 1];
    return (low & high) === -1 ? Number.POSITIVE_INFINITY : high * WORD_RANGE + low;
  }

  getExact(index: number): bigint {
    if (!(index < this.count)) this.outOfRange(index);
    const page = this.pages.table[index >>> PAGE_SHIFT];
    return (BigInt(page[((index & PAGE_MASK) << 1) + 1]) << 32n) | BigInt(page[(index & PAGE_MASK) << 1]);
  }

  /** Takes a safe integer, or `Infinity` for 2^64-1. */
  set(index: number, value: number): void {
    if (value >= 0 && value <= Number.MAX_SAFE_INTEGER) this.write(index, value >>> 0, value / WORD_RANGE);
    else if (value === Number.POSITIVE_INFINITY) this.write(index, WORD_MAX, WORD_MAX);
    else throw new StateRangeError(`${value} is no exact value for ${this.shape.name}`);
  }

  setExact(index: number, value: bigint): void {
    this.checkFits(value);
    this.write(index, Number(BigInt.asUintN(32, value)), Number(value >> 32n));
  }

  push(value: bigint): void {
    this.checkFits(value);
    this.setExact(this.grow(), value);
  }

  /** One page's words, low before high, for loops over millions of elements. For reading only. */
  page(index: number): Uint32Array {
    return this.pages.table[index];
  }

  /** As `page`, for writing. It is valid until the column is next cloned or hashed. */
  writablePage(index: number): Uint32Array {
    const first = index << PAGE_SHIFT;
    if (!(first < this.count)) this.outOfRange(first);
    this.tree.touchRange(first >>> this.chunkShift, (first + PAGE_MASK) >>> this.chunkShift);
    this.contents = undefined;
    return this.pages.writable(index);
  }

  /** The pages as they are now. One that `page` still gives later has not changed. */
  snapshot(): readonly Uint32Array[] {
    return this.pages.clone().table;
  }

  isBlankPage(index: number): boolean {
    return isSamePage(BLANK_UINT64_PAGE.buffer, this.pages.table[index].buffer);
  }

  private checkFits(value: bigint): void {
    if (value < 0n || value > UINT64_MAX) throw new StateRangeError(`${value} in ${this.shape.name} is no uint64`);
  }

  private write(index: number, low: number, high: number): void {
    if (!(index < this.count)) this.outOfRange(index);
    const page = this.pages.writable(index >>> PAGE_SHIFT);
    page[(index & PAGE_MASK) << 1] = low;
    page[((index & PAGE_MASK) << 1) + 1] = high;
    this.tree.touch(index >>> this.chunkShift);
    this.contents = undefined;
  }
}
