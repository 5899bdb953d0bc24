import { ByteListType, ListCompositeType } from "@chainsafe/ssz";
import { hashPairsInto, uint64Bytes, zeroRoot } from "@cresset/crypto";

const CHUNK_BYTES = 32;
const PAIR_BYTES = 2 * CHUNK_BYTES;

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
    const padding = zeroRoot(level);
    end = 0;
    for (let index = 0, start = 0; index < pairs.length; index++) {
      const length = pairs[index] * CHUNK_BYTES;
      input.set(output.subarray(start, start + length), end);
      if (pairs[index] % 2 === 1) input.set(padding, end + length);
      pairs[index] = Math.ceil(pairs[index] / 2);
      start += length;
      end += pairs[index] * PAIR_BYTES;
    }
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
