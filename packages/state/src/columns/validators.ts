import type { Type } from "@chainsafe/ssz";
import { hashLevels, hashPairsInto } from "@cresset/crypto";
import type { Value } from "@cresset/spec";
import { StateDecodingError } from "../errors.ts";
import { GROUP_DEPTH } from "../merkle/groups.ts";
import { MerkleCache } from "../merkle/merkle-cache.ts";
import type { MerkleNode } from "../merkle/merkle-node.ts";
import { CHUNK_BYTES } from "../merkle/tree-shape.ts";
import { Column, type ColumnShape } from "./column.ts";
import type { Lane, LaneSource } from "./lane.ts";
import { Pages } from "./pages.ts";
import { BLANK_UINT8_PAGE, Uint8Column } from "./uint8-column.ts";
import { PAGE_ELEMENTS, PAGE_MASK, PAGE_SHIFT, Uint64Column } from "./uint64-column.ts";

type Validator = Value<"Validator">;
type WordPages = Pages<Uint32Array<ArrayBuffer>>;

/** One field of all validators. It has no length or root of its own. */
export type Uint64Field = Pick<
  Uint64Column,
  "get" | "getExact" | "set" | "setExact" | "page" | "revision" | "snapshot"
>;

export const PUBKEY_WORDS = 12;
const CREDENTIAL_WORDS = 8;
const CHUNK_WORDS = 8;

/** Where each field lies in a validator's 121 bytes, and which of its eight chunks it is. */
const VALIDATOR_BYTES = 121;
const CREDENTIALS = { offset: 48, chunk: 1 };
const SLASHED = { offset: 88, chunk: 3 };
const NUMBERS = [
  { name: "effectiveBalance", offset: 80, chunk: 2 },
  { name: "activationEligibilityEpoch", offset: 89, chunk: 4 },
  { name: "activationEpoch", offset: 97, chunk: 5 },
  { name: "exitEpoch", offset: 105, chunk: 6 },
  { name: "withdrawableEpoch", offset: 113, chunk: 7 },
] as const;

interface Fields {
  readonly pubkeys: WordPages;
  readonly credentials: WordPages;
  readonly slashed: Uint8Column;
  /** In the order of `NUMBERS`. */
  readonly numbers: readonly Uint64Column[];
}

// Hashing writes to `hashed` alone, so the padding in the two inputs stays zero from one group to the next.
const pubkeyLeaves = new Uint32Array((2 * CHUNK_WORDS) << GROUP_DEPTH);
const fieldLeaves = new Uint32Array((8 * CHUNK_WORDS) << GROUP_DEPTH);
const hashed = new Uint32Array((4 * CHUNK_WORDS) << GROUP_DEPTH);

/** Copies an even number of `words` for each of `count` validators to every `stride`th word of `target`, from `start` on. */
function spread(
  pageAt: (index: number) => Uint32Array,
  words: number,
  [first, count]: readonly [number, number],
  target: Uint32Array,
  [start, stride]: readonly [number, number],
): void {
  for (let done = 0; done < count; ) {
    const page = pageAt((first + done) >>> PAGE_SHIFT);
    let from = ((first + done) & PAGE_MASK) * words;
    for (; done < count && from < page.length; done++) {
      const to = start + done * stride;
      for (let word = 0; word < words; word += 2, from += 2) {
        target[to + word] = page[from];
        target[to + word + 1] = page[from + 1];
      }
    }
  }
}

function decodeWords(view: DataView, count: number, offset: number, words: number): WordPages {
  return Pages.build(new Uint32Array(words * PAGE_ELEMENTS), Math.ceil(count / PAGE_ELEMENTS), (page, pageIndex) => {
    const first = pageIndex * PAGE_ELEMENTS;
    const end = Math.min(count, first + PAGE_ELEMENTS);
    for (let index = first, to = 0; index < end; index++) {
      const from = index * VALIDATOR_BYTES + offset;
      for (let word = 0; word < words; word++) page[to++] = view.getUint32(from + 4 * word, true);
    }
  });
}

function encodeWords(view: DataView, count: number, offset: number, pageAt: (index: number) => Uint32Array): void {
  for (let first = 0; first < count; first += PAGE_ELEMENTS) {
    const page = pageAt(first >>> PAGE_SHIFT);
    const words = page.length / PAGE_ELEMENTS;
    const end = Math.min(count, first + PAGE_ELEMENTS);
    for (let index = first, from = 0; index < end; index++) {
      const to = index * VALIDATOR_BYTES + offset;
      for (let word = 0; word < words; word++) view.setUint32(to + 4 * word, page[from++], true);
    }
  }
}

function decodeSlashed(bytes: Uint8Array, count: number): Pages<Uint8Array<ArrayBuffer>> {
  const flags = new Uint8Array(count);
  for (let index = 0; index < count; index++) {
    flags[index] = bytes[index * VALIDATOR_BYTES + SLASHED.offset];
    if (flags[index] > 1) throw new StateDecodingError(`validator ${index} has ${flags[index]} for a boolean`);
  }
  return Pages.fromBytes(BLANK_UINT8_PAGE, flags);
}

function bytesIn(page: Uint32Array, index: number, words: number): Uint8Array {
  return new Uint8Array(page.buffer, (index & PAGE_MASK) * words * 4, words * 4);
}

/** The registry, as one column per field under a single Merkle cache. No validator's root is stored. */
export class Validators extends Column {
  readonly effectiveBalance: Uint64Field;
  readonly activationEligibilityEpoch: Uint64Field;
  readonly activationEpoch: Uint64Field;
  readonly exitEpoch: Uint64Field;
  readonly withdrawableEpoch: Uint64Field;

  private constructor(
    shape: ColumnShape,
    count: number,
    tree: MerkleCache,
    private readonly type: Type<Validator>,
    private readonly fields: Fields,
  ) {
    super(shape, count, tree);
    [
      this.effectiveBalance,
      this.activationEligibilityEpoch,
      this.activationEpoch,
      this.exitEpoch,
      this.withdrawableEpoch,
    ] = fields.numbers;
  }

  static decode(shape: ColumnShape, type: Type<Validator>, bytes: Uint8Array): Validators {
    const count = bytes.length / VALIDATOR_BYTES;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    const tree = MerkleCache.unhashed(shape.tree, count);
    return new Validators(shape, count, tree, type, {
      pubkeys: decodeWords(view, count, 0, PUBKEY_WORDS),
      credentials: decodeWords(view, count, CREDENTIALS.offset, CREDENTIAL_WORDS),
      slashed: new Uint8Column(shape, count, tree, decodeSlashed(bytes, count), 0),
      numbers: NUMBERS.map(
        ({ offset }) => new Uint64Column(shape, count, tree, decodeWords(view, count, offset, 2), 0),
      ),
    });
  }

  get chunkCount(): number {
    return this.count;
  }

  get byteLength(): number {
    return this.count * VALIDATOR_BYTES;
  }

  clone(shape: ColumnShape = this.shape): Validators {
    const tree = this.treeFor(shape);
    const { pubkeys, credentials, slashed, numbers } = this.fields;
    return new Validators(shape, this.count, tree, this.type, {
      pubkeys: pubkeys.clone(),
      credentials: credentials.clone(),
      slashed: slashed.clone(shape, tree),
      numbers: numbers.map((column) => column.clone(shape, tree)),
    });
  }

  lanes(): Record<string, Lane> {
    const { pubkeys, credentials, slashed, numbers } = this.fields;
    return {
      pubkey: pubkeys.lane("keys", this.count, PUBKEY_WORDS * 4),
      withdrawalCredentials: credentials.lane("records", this.count, CREDENTIAL_WORDS * 4),
      slashed: slashed.lanes()[""],
      ...Object.fromEntries(NUMBERS.map(({ name }, position) => [name, numbers[position].lanes()[""]])),
    };
  }

  adopt(source: LaneSource): void {
    const { pubkeys, credentials, slashed, numbers } = this.fields;
    this.adoptLane(pubkeys, source("pubkey"), 0);
    this.adoptLane(credentials, source("withdrawalCredentials"), 0);
    slashed.adopt(() => source("slashed"));
    for (const [position, { name }] of NUMBERS.entries()) numbers[position].adopt(() => source(name));
  }

  /** A copy of the whole record. Loops should read single fields instead. */
  get(index: number): Validator {
    return {
      pubkey: this.pubkey(index).slice(),
      withdrawalCredentials: this.withdrawalCredentials(index),
      effectiveBalance: this.effectiveBalance.getExact(index),
      slashed: this.isSlashed(index),
      activationEligibilityEpoch: this.activationEligibilityEpoch.getExact(index),
      activationEpoch: this.activationEpoch.getExact(index),
      exitEpoch: this.exitEpoch.getExact(index),
      withdrawableEpoch: this.withdrawableEpoch.getExact(index),
    };
  }

  push(validator: Validator): void {
    const index = this.grow();
    bytesIn(this.fields.pubkeys.writable(index >>> PAGE_SHIFT), index, PUBKEY_WORDS).set(validator.pubkey);
    this.setWithdrawalCredentials(index, validator.withdrawalCredentials);
    this.fields.slashed.push(Number(validator.slashed));
    for (const [position, { name }] of NUMBERS.entries()) this.fields.numbers[position].push(validator[name]);
  }

  /** A view into the page, for reading only. A validator's key never changes. */
  pubkey(index: number): Uint8Array {
    if (!(index < this.count)) this.outOfRange(index);
    return bytesIn(this.pubkeyPage(index >>> PAGE_SHIFT), index, PUBKEY_WORDS);
  }

  /** The keys of one page of validators, `PUBKEY_WORDS` each. For reading only. */
  pubkeyPage(pageIndex: number): Uint32Array {
    return this.fields.pubkeys.table[pageIndex];
  }

  withdrawalCredentials(index: number): Uint8Array {
    if (!(index < this.count)) this.outOfRange(index);
    return bytesIn(this.fields.credentials.table[index >>> PAGE_SHIFT], index, CREDENTIAL_WORDS).slice();
  }

  withdrawalPrefix(index: number): number {
    if (!(index < this.count)) this.outOfRange(index);
    return this.fields.credentials.table[index >>> PAGE_SHIFT][(index & PAGE_MASK) * CREDENTIAL_WORDS] & 0xff;
  }

  setWithdrawalCredentials(index: number, credentials: Uint8Array): void {
    if (!(index < this.count)) this.outOfRange(index);
    bytesIn(this.fields.credentials.writable(index >>> PAGE_SHIFT), index, CREDENTIAL_WORDS).set(credentials);
    this.tree.touch(index);
  }

  isSlashed(index: number): boolean {
    return this.fields.slashed.get(index) === 1;
  }

  /** One byte for each validator of a page. For reading only. */
  slashedPage(pageIndex: number): Uint8Array {
    return this.fields.slashed.page(pageIndex);
  }

  /** As a column's `revision`. */
  get slashedRevision(): object {
    return this.fields.slashed.revision;
  }

  /** Ascending. */
  slashedIndices(): number[] {
    return this.fields.slashed.indicesOf(1);
  }

  setSlashed(index: number): void {
    this.fields.slashed.set(index, 1);
  }

  writeChunks(first: number, count: number, target: Uint8Array): void {
    const { pubkeys, credentials, slashed, numbers } = this.fields;
    const range = [first, count] as const;
    const place = (chunk: number): [number, number] => [chunk * CHUNK_WORDS, 8 * CHUNK_WORDS];
    const bytes = (words: Uint32Array, chunks: number): Uint8Array =>
      new Uint8Array(words.buffer, 0, count * chunks * CHUNK_BYTES);

    spread((page) => pubkeys.table[page], PUBKEY_WORDS, range, pubkeyLeaves, [0, 2 * CHUNK_WORDS]);
    hashPairsInto(bytes(pubkeyLeaves, 2), bytes(hashed, 1));
    spread(() => hashed, CHUNK_WORDS, [0, count], fieldLeaves, place(0));
    spread((page) => credentials.table[page], CREDENTIAL_WORDS, range, fieldLeaves, place(CREDENTIALS.chunk));
    for (const [position, { chunk }] of NUMBERS.entries()) {
      spread((page) => numbers[position].page(page), 2, range, fieldLeaves, place(chunk));
    }
    for (let index = 0; index < count; index++) {
      fieldLeaves[(index * 8 + SLASHED.chunk) * CHUNK_WORDS] = slashed.get(first + index);
    }
    hashPairsInto(bytes(fieldLeaves, 8), bytes(hashed, 4));
    target.set(hashLevels(bytes(hashed, 4), 2));
  }

  nodeBelow(chunk: number): MerkleNode {
    return this.type.value_toTree(this.get(chunk));
  }

  encodeInto(target: Uint8Array): void {
    const { pubkeys, credentials, slashed, numbers } = this.fields;
    const view = new DataView(target.buffer, target.byteOffset, target.byteLength);
    encodeWords(view, this.count, 0, (page) => pubkeys.table[page]);
    encodeWords(view, this.count, CREDENTIALS.offset, (page) => credentials.table[page]);
    for (const [position, { offset }] of NUMBERS.entries()) {
      encodeWords(view, this.count, offset, (page) => numbers[position].page(page));
    }
    for (let index = 0; index < this.count; index++) {
      target[index * VALIDATOR_BYTES + SLASHED.offset] = slashed.get(index);
    }
  }
}
