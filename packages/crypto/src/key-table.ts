import * as blst from "@chainsafe/blst";

const COMPRESSED_BYTES = 48;
const SLOT_BYTES = 96;
const SEGMENT_SHIFT = 16;
const SEGMENT_KEYS = 1 << SEGMENT_SHIFT;
const STATUS_OFFSET = SEGMENT_KEYS * SLOT_BYTES;

/** The top three bits of a compressed key. Until a key is decompressed they are kept in its status byte. */
const FLAG_BITS = 0xe0;
const INFINITY_FLAG = 0x40;
const STORED = 1;
const DECOMPRESSED = 2;

/** The library takes one array for each key. These are made once, and keys are copied into them. */
const KEYS_PER_CALL = 1024;
const SLOT_WORDS = SLOT_BYTES / 4;
const gathered = new Int32Array(KEYS_PER_CALL * SLOT_WORDS);
const gatheredKeys = Array.from(
  { length: KEYS_PER_CALL },
  (_, at) => new Uint8Array(gathered.buffer, at * SLOT_BYTES, SLOT_BYTES),
);

/**
 * Validators' public keys by index, in memory that all threads share.
 *
 * The main thread stores a key's x coordinate. Whichever thread first needs the key adds y beside it, which is the
 * uncompressed form. Two threads that race write the same bytes, so no lock is needed. Pages that are never touched
 * cost no memory. Keys get no subgroup check here: the deposit that put them into a state had one.
 */
export class KeyTable {
  private readonly segments: Uint8Array[] = [];
  private readonly words: Int32Array[] = [];
  /** A bit for each key that this thread has stored. Unlike the status bytes, these stay in the processor's cache. */
  private storedHere = new Uint8Array(0);

  /** The shared memory from segment `first` on, for another thread's `adopt`. */
  segmentsFrom(first: number): Uint8Array[] {
    return this.segments.slice(first);
  }

  adopt(segments: readonly Uint8Array[]): void {
    this.segments.push(...segments);
    this.words.push(...segments.map(({ buffer }) => new Int32Array(buffer)));
  }

  has(index: number): boolean {
    const segment = this.segments[index >>> SEGMENT_SHIFT];
    return segment !== undefined && segment[STATUS_OFFSET + (index % SEGMENT_KEYS)] !== 0;
  }

  /** Those of `indices` that this thread has yet to store. */
  missing(indices: Uint32Array): number[] {
    const { storedHere } = this;
    const missing: number[] = [];
    for (let at = 0; at < indices.length; at++) {
      const byte = indices[at] >>> 3;
      if (byte >= storedHere.length || (storedHere[byte] & (1 << (indices[at] & 7))) === 0) missing.push(indices[at]);
    }
    return missing;
  }

  /** A slot is written once; later calls for it change nothing. */
  store(index: number, compressed: Uint8Array): void {
    if (this.has(index)) return;
    while (this.segments.length <= index >>> SEGMENT_SHIFT) {
      this.adopt([new Uint8Array(new SharedArrayBuffer(STATUS_OFFSET + SEGMENT_KEYS))]);
      const bits = new Uint8Array((this.segments.length * SEGMENT_KEYS) / 8);
      bits.set(this.storedHere);
      this.storedHere = bits;
    }
    const segment = this.segments[index >>> SEGMENT_SHIFT];
    const slot = index % SEGMENT_KEYS;
    this.storedHere[index >>> 3] |= 1 << (index & 7);
    segment.set(compressed, slot * SLOT_BYTES);
    segment[slot * SLOT_BYTES] &= ~FLAG_BITS;
    Atomics.store(segment, STATUS_OFFSET + slot, (compressed[0] & FLAG_BITS) | STORED);
  }

  /** The y coordinate, if a thread has worked it out. For reading only. */
  secondHalf(index: number): Uint8Array | undefined {
    const segment = this.segments[index >>> SEGMENT_SHIFT];
    const slot = index % SEGMENT_KEYS;
    if (segment === undefined || Atomics.load(segment, STATUS_OFFSET + slot) !== DECOMPRESSED) return undefined;
    return segment.subarray(slot * SLOT_BYTES + COMPRESSED_BYTES, (slot + 1) * SLOT_BYTES);
  }

  /** Stores a key with what `secondHalf` once gave for it. */
  restore(index: number, compressed: Uint8Array, secondHalf: Uint8Array): void {
    this.store(index, compressed);
    const segment = this.segments[index >>> SEGMENT_SHIFT];
    const slot = index % SEGMENT_KEYS;
    segment.set(secondHalf, slot * SLOT_BYTES + COMPRESSED_BYTES);
    Atomics.store(segment, STATUS_OFFSET + slot, DECOMPRESSED);
  }

  /** Throws for no keys at all, and as `uncompressed` does. */
  sum(indices: Uint32Array): blst.PublicKey {
    const parts: blst.PublicKey[] = [];
    for (let first = 0; first < indices.length; first += KEYS_PER_CALL) {
      const part = indices.subarray(first, first + KEYS_PER_CALL);
      this.gather(part);
      parts.push(blst.aggregateSerializedPublicKeys(gatheredKeys.slice(0, part.length), false));
    }
    return parts.length === 1 ? parts[0] : blst.aggregatePublicKeys(parts);
  }

  private gather(indices: Uint32Array): void {
    for (let at = 0; at < indices.length; at++) {
      const segment = this.segments[indices[at] >>> SEGMENT_SHIFT];
      const status = segment && Atomics.load(segment, STATUS_OFFSET + (indices[at] % SEGMENT_KEYS));
      if (status !== DECOMPRESSED) this.uncompressed(indices[at]);
    }
    // A few words of every key first, so that the processor waits for many of them at once.
    for (const [start, end, step] of [
      [0, SLOT_WORDS, SLOT_WORDS - 1],
      [1, SLOT_WORDS - 1, 1],
    ]) {
      for (let at = 0; at < indices.length; at++) {
        const words = this.words[indices[at] >>> SEGMENT_SHIFT];
        const from = (indices[at] % SEGMENT_KEYS) * SLOT_WORDS;
        for (let word = start; word < end; word += step) gathered[at * SLOT_WORDS + word] = words[from + word];
      }
    }
  }

  /** Throws if the key was never stored, is not on the curve or is the point at infinity. */
  uncompressed(index: number): Uint8Array {
    if (!this.has(index)) throw new RangeError(`no public key is stored for validator ${index}`);
    const segment = this.segments[index >>> SEGMENT_SHIFT];
    const slot = index % SEGMENT_KEYS;
    const key = segment.subarray(slot * SLOT_BYTES, (slot + 1) * SLOT_BYTES);
    const status = Atomics.load(segment, STATUS_OFFSET + slot);
    if (status === DECOMPRESSED) return key;
    if (status & INFINITY_FLAG) throw new RangeError(`the public key of validator ${index} is the point at infinity`);

    const compressed = key.slice(0, COMPRESSED_BYTES);
    compressed[0] |= status & FLAG_BITS;
    key.set(blst.PublicKey.fromBytes(compressed, false).toBytes(false).subarray(COMPRESSED_BYTES), COMPRESSED_BYTES);
    Atomics.store(segment, STATUS_OFFSET + slot, DECOMPRESSED);
    return key;
  }
}
