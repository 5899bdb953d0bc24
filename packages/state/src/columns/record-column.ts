import { ContainerType, type Type } from "@chainsafe/ssz";
import { StateRangeError } from "../errors.ts";
import { GROUP_DEPTH } from "../merkle/groups.ts";
import { MerkleCache } from "../merkle/merkle-cache.ts";
import type { MerkleNode } from "../merkle/merkle-node.ts";
import { fixedSizeOf, writeRecordRoots } from "../merkle/record-roots.ts";
import { CHUNK_BYTES } from "../merkle/tree-shape.ts";
import { Column, type ColumnShape } from "./column.ts";
import type { Lane, LaneSource } from "./lane.ts";
import { Pages } from "./pages.ts";

const TARGET_PAGE_BYTES = 4096;
/** These lose records at the front. The others change in place, or only grow. */
const QUEUES = new Set([
  "pendingDeposits",
  "pendingPartialWithdrawals",
  "pendingConsolidations",
  "builderPendingWithdrawals",
  "ptcWindow",
]);

const NO_ROOTS = new Uint8Array(0);

type BytePages = Pages<Uint8Array<ArrayBuffer>>;

function recordsPerPage(type: Type<unknown>): number {
  return Math.ceil(TARGET_PAGE_BYTES / fixedSizeOf(type));
}

/** Roots or fixed-size containers, kept encoded. `get` decodes a copy, so a changed record must be `set` again. */
export class RecordColumn<Item> extends Column {
  private readonly size: number;
  private readonly perPage: number;
  /** Of the first records of a queue, so that moving them up hashes none of them again. It is never written. */
  private recordRoots: Uint8Array = NO_ROOTS;

  private constructor(
    shape: ColumnShape,
    count: number,
    tree: MerkleCache,
    readonly type: Type<Item>,
    private readonly pages: BytePages,
  ) {
    super(shape, count, tree);
    this.size = fixedSizeOf(type);
    this.perPage = recordsPerPage(type);
  }

  static decode<Item>(shape: ColumnShape, type: Type<Item>, bytes: Uint8Array): RecordColumn<Item> {
    const count = bytes.length / fixedSizeOf(type);
    const pages = Pages.fromBytes(new Uint8Array(recordsPerPage(type) * fixedSizeOf(type)), bytes);
    return new RecordColumn(shape, count, MerkleCache.unhashed(shape.tree, count), type, pages);
  }

  get chunkCount(): number {
    return this.count;
  }

  get byteLength(): number {
    return this.count * this.size;
  }

  clone(shape: ColumnShape = this.shape): RecordColumn<Item> {
    const copy = new RecordColumn(shape, this.count, this.treeFor(shape), this.type, this.pages.clone());
    copy.recordRoots = this.recordRoots;
    return copy;
  }

  lanes(): Record<string, Lane> {
    return { "": this.pages.lane(QUEUES.has(this.shape.name) ? "queue" : "records", this.count, this.size) };
  }

  adopt(source: LaneSource): void {
    this.adoptLane(this.pages, source(""), 0);
    this.recordRoots = NO_ROOTS;
  }

  get(index: number): Item {
    return this.type.deserialize(this.encodedAt(index));
  }

  set(index: number, item: Item): void {
    if (!(index < this.count)) this.outOfRange(index);
    const page = this.pages.writable(Math.floor(index / this.perPage));
    page.set(this.type.serialize(item), (index % this.perPage) * this.size);
    this.tree.touch(index);
    if (index * CHUNK_BYTES < this.recordRoots.length) this.recordRoots = NO_ROOTS;
  }

  push(item: Item): void {
    this.set(this.grow(), item);
  }

  /** A view of one record's bytes. For reading only, and only until the column is next written. */
  encodedAt(index: number): Uint8Array {
    if (!(index < this.count)) this.outOfRange(index);
    const start = (index % this.perPage) * this.size;
    return this.pages.table[Math.floor(index / this.perPage)].subarray(start, start + this.size);
  }

  *[Symbol.iterator](): Generator<Item> {
    for (let index = 0; index < this.count; index++) yield this.get(index);
  }

  /** This column without its first `count` records and with `added` at the end. A vector must keep its length. */
  shifted(count: number, added: readonly Item[] = []): RecordColumn<Item> {
    if (count === 0 && added.length === 0) return this;
    const kept = this.count - count;
    const length = kept + added.length;
    if (length > this.shape.limit || (this.shape.isVector && length !== this.count)) {
      throw new StateRangeError(`${this.shape.name} cannot hold ${length} elements`);
    }
    const bytes = new Uint8Array(length * this.size);
    this.pages.copyOut(count * this.size, this.byteLength, bytes);
    for (const [index, item] of added.entries()) bytes.set(this.type.serialize(item), (kept + index) * this.size);
    const column = RecordColumn.decode(this.shape, this.type, bytes);
    column.recordRoots = new Uint8Array(kept * CHUNK_BYTES);
    for (let done = 0; done < kept; done += 1 << GROUP_DEPTH) {
      const target = column.recordRoots.subarray(done * CHUNK_BYTES);
      this.writeChunks(count + done, Math.min(1 << GROUP_DEPTH, kept - done), target);
    }
    return column;
  }

  /** The indices of the records that equal `item`. */
  indicesOf(item: Item): number[] {
    return this.indicesWithBytes(0, this.type.serialize(item));
  }

  /** The indices of the records whose `field` is `value`. Nothing is decoded, so a long queue is quick to search. */
  indicesWhere<Field extends keyof Item & string>(field: Field, value: Item[Field]): number[] {
    const fields: Record<string, Type<unknown>> = this.type instanceof ContainerType ? this.type.fields : {};
    const earlier = Object.values(fields).slice(0, Object.keys(fields).indexOf(field));
    const offset = earlier.reduce((total, type) => total + fixedSizeOf(type), 0);
    return this.indicesWithBytes(offset, fields[field].serialize(value));
  }

  writeChunks(first: number, count: number, target: Uint8Array): void {
    if ((first + count) * CHUNK_BYTES <= this.recordRoots.length) {
      target.set(this.recordRoots.subarray(first * CHUNK_BYTES, (first + count) * CHUNK_BYTES));
      return;
    }
    const bytes = new Uint8Array(count * this.size);
    this.pages.copyOut(first * this.size, (first + count) * this.size, bytes);
    const source = { bytes, start: 0, stride: this.size };
    writeRecordRoots(this.type, count, source, { bytes: target, start: 0, stride: CHUNK_BYTES });
  }

  nodeBelow(chunk: number): MerkleNode {
    return this.type.value_toTree(this.get(chunk));
  }

  encodeInto(target: Uint8Array): void {
    this.pages.copyOut(0, this.byteLength, target);
  }

  private indicesWithBytes(offset: number, wanted: Uint8Array): number[] {
    const indices: number[] = [];
    for (let index = 0; index < this.count; index++) {
      const page = this.pages.table[Math.floor(index / this.perPage)];
      const start = (index % this.perPage) * this.size + offset;
      let matched = 0;
      while (matched < wanted.length && page[start + matched] === wanted[matched]) matched++;
      if (matched === wanted.length) indices.push(index);
    }
    return indices;
  }
}
