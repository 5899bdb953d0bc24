export interface Entry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

/** A change without a value deletes its key. */
export interface Change {
  readonly key: Uint8Array;
  readonly value?: Uint8Array;
}

/** At most `limit` keys from `from` up to, but without, `to`; the highest first if `reverse`. */
export interface KeyRange {
  readonly from: Uint8Array;
  readonly to: Uint8Array;
  readonly limit: number;
  readonly reverse?: boolean;
}

/** An ordered map of bytes. */
export interface KeyValueStore {
  get(key: Uint8Array): Promise<Uint8Array | undefined>;
  entries(range: KeyRange): Promise<Entry[]>;
  /** Applies all of the changes, in order, or none. Once it resolves they outlast a power cut. */
  write(changes: readonly Change[]): Promise<void>;
  /** Checks the store's own files one by one, giving the size of each. Throws `DamagedIndexError`. */
  verifyFiles?(): AsyncIterable<number>;
  compact?(): Promise<void>;
  close(): Promise<void>;
}

/** Closing keeps the contents, so that a test can start a node again on the same store. */
export class MemoryKeyValueStore implements KeyValueStore {
  readonly values = new Map<string, Uint8Array>();

  async get(key: Uint8Array): Promise<Uint8Array | undefined> {
    return this.values.get(textOf(key))?.slice();
  }

  async entries({ from, to, limit, reverse }: KeyRange): Promise<Entry[]> {
    const [low, high] = [textOf(from), textOf(to)];
    const found = [...this.values].filter(([key]) => key >= low && key < high);
    found.sort(([left], [right]) => (left < right ? -1 : 1));
    if (reverse) found.reverse();
    return found.slice(0, limit).map(([key, value]) => ({ key: Buffer.from(key, "hex"), value: value.slice() }));
  }

  async write(changes: readonly Change[]): Promise<void> {
    for (const { key, value } of changes) {
      if (value === undefined) this.values.delete(textOf(key));
      else this.values.set(textOf(key), new Uint8Array(value));
    }
  }

  async close(): Promise<void> {}
}

function textOf(key: Uint8Array): string {
  return Buffer.from(key).toString("hex");
}
