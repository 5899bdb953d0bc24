import { ByteListType, ListCompositeType } from "@chainsafe/ssz";
import { hashPairsInto, uint64Bytes, zeroRoot } from "@cresset/crypto";

const CHUNK_BYTES = 32;
const PAIR_BYTES = 2 * CHUNK_BYTES;

/** Copies each tree's `counts` nodes, with `padding` after an odd number, and halves `counts`. Gives the words written. */
function pairUp(counts: number[], nodes: Int32Array, padding: Int32Array, target: Int32Array): number {
  let end = 0;
  for (let index = 0, from = 0; index < counts.length; index++) {
    for (const last = from + counts[index] * padding.length; from < last; ) target[end++] = nodes[from++];
    for (let word = 0; word < (counts[index] % 2) * padding.length; word++) target[end++] = padding[word];
    counts[index] = (counts[index] + 1) >>> 1;
  }
  return end;
}

/** Hashes each level of all the transactions' trees in one call. Gives each tree's root, one after another. */
function dataRoots(transactions: readonly Uint8Array[], depth: number): Uint8Array {
  const pairs = transactions.map((bytes) => Math.max(1, Math.ceil(bytes.length / PAIR_BYTES)));
  const input = new Uint8Array(pairs.reduce((total, count) => total + count, 0) * PAIR_BYTES);
  const output = new Uint8Array(input.length / 2);
  let end = 0;
  for (const [index, bytes] of transactions.entries()) {
    input.set(bytes, end);
    end += pairs[index] * PAIR_BYTES;
  }

  for (let level = 1; ; level++) {
    hashPairsInto(input.subarray(0, end), output.subarray(0, end / 2));
    if (level === depth) return output.subarray(0, end / 2);
    const padding = new Int32Array(new Uint8Array(zeroRoot(level)).buffer);
    end = 4 * pairUp(pairs, new Int32Array(output.buffer), padding, new Int32Array(input.buffer));
  }
}

/**
 * A payload's transactions before Gloas. Each is a tree 25 levels deep, and the library hashes them one node at a time.
 * The array keeps its root, which both the block's root and the payload's header need, so never change one in place.
 */
export class TransactionsType extends ListCompositeType<ByteListType> {
  private readonly roots = new WeakMap<Uint8Array[], Uint8Array>();

  constructor(maxBytes: number, maxCount: number) {
    super(new ByteListType(maxBytes), maxCount);
  }

  override hashTreeRootInto(transactions: Uint8Array[], output: Uint8Array, offset: number): void {
    const root = this.roots.get(transactions) ?? this.computeRoot(transactions);
    this.roots.set(transactions, root);
    output.set(root, offset);
  }

  private computeRoot(transactions: readonly Uint8Array[]): Uint8Array {
    const roots = dataRoots(transactions, this.elementType.chunkDepth);
    const withLengths = new Uint8Array(transactions.length * PAIR_BYTES);
    for (const [index, { length }] of transactions.entries()) {
      withLengths.set(roots.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES), index * PAIR_BYTES);
      withLengths.set(uint64Bytes(length), index * PAIR_BYTES + CHUNK_BYTES);
    }
    hashPairsInto(withLengths, roots);

    const top = new Uint8Array(PAIR_BYTES);
    top.set(dataRoots([roots], this.chunkDepth));
    top.set(uint64Bytes(transactions.length), CHUNK_BYTES);
    hashPairsInto(top, top.subarray(0, CHUNK_BYTES));
    return top.subarray(0, CHUNK_BYTES);
  }
}
