// Reads LevelDB's files far enough to check their checksums. Its binding never checks a table's, and it passes over a
// damaged stretch of its log without a word. The layouts are those of LevelDB's doc/log_format.md and table_format.md.
import { concatBytes } from "@cresset/crypto";
import { decompressBlock } from "@cresset/spec";
import { crc32c } from "@node-rs/crc32";

const LOG_BLOCK_BYTES = 32_768;
const LOG_HEADER_BYTES = 7;
const FRAGMENTS = { full: 1, first: 2, middle: 3, last: 4 } as const;
const FOOTER_BYTES = 48;
const TABLE_MAGIC = Buffer.from("57fb808b247547db", "hex");
const MAX_INDEX_BYTES = 64 * 1024 * 1024;

class Reader {
  constructor(
    private readonly bytes: Uint8Array,
    private position = 0,
  ) {}

  get isAtEnd(): boolean {
    return this.position >= this.bytes.length;
  }

  number(): number {
    for (let value = 0, factor = 1; !this.isAtEnd; factor *= 128) {
      const byte = this.bytes[this.position++];
      value += (byte & 0x7f) * factor;
      if (byte < 0x80) return value;
    }
    throw new RangeError("a number is cut short");
  }

  skip(length: number = this.number()): void {
    this.position += length;
  }
}

function masked(bytes: Uint8Array): number {
  const checksum = crc32c(bytes);
  return (((checksum >>> 15) | (checksum << 17)) + 0xa282ead8) >>> 0;
}

function fragmentAt(log: Buffer, position: number): { type: number; end: number } | undefined {
  const type = log[position + 6];
  if (!(type >= FRAGMENTS.full && type <= FRAGMENTS.last)) return undefined;
  const end = position + LOG_HEADER_BYTES + log.readUInt16LE(position + 4);
  if (end > log.length || end - position > LOG_BLOCK_BYTES - (position % LOG_BLOCK_BYTES)) return undefined;
  return masked(log.subarray(position + 6, end)) === log.readUInt32LE(position) ? { type, end } : undefined;
}

/** The records of a log, each in its fragments. A crash may tear the last; one that is followed by another is damage. */
export function readLog(log: Buffer): { records: Uint8Array[][]; isTorn: boolean } {
  const records: Uint8Array[][] = [];
  let fragments: Uint8Array[] = [];
  let position = 0;
  for (let next = fragmentAt(log, 0); next !== undefined; next = fragmentAt(log, position)) {
    const begins = next.type <= FRAGMENTS.first;
    if (begins !== (fragments.length === 0)) throw new RangeError(`a record is out of place at byte ${position}`);
    fragments.push(log.subarray(position + LOG_HEADER_BYTES, next.end));
    if (next.type === FRAGMENTS.full || next.type === FRAGMENTS.last) {
      records.push(fragments);
      fragments = [];
    }
    const room = LOG_BLOCK_BYTES - (next.end % LOG_BLOCK_BYTES);
    position = next.end + (room < LOG_HEADER_BYTES ? room : 0);
  }
  for (let later = position + 1; later < log.length; later++) {
    const begins = log[later + 6] <= FRAGMENTS.first;
    if (begins && fragmentAt(log, later) !== undefined) throw new RangeError(`wrong checksum at byte ${position}`);
  }
  return { records, isTorn: position < log.length || fragments.length > 0 };
}

export interface LiveFiles {
  /** Logs with a lower number have been written to tables. */
  firstLog: number;
  /** Sizes, by number. */
  readonly tables: Map<number, number>;
}

const EDITS = { comparator: 1, log: 2, compactionKey: 5, removedTable: 6, newTable: 7 } as const;

export function readLevelManifest(bytes: Buffer): LiveFiles {
  const live: LiveFiles = { firstLog: 0, tables: new Map() };
  for (const fragments of readLog(bytes).records) {
    for (const edit = new Reader(concatBytes(fragments)); !edit.isAtEnd; ) {
      const [tag, value] = [edit.number(), edit.number()];
      if (tag === EDITS.comparator) edit.skip(value);
      else if (tag === EDITS.log) live.firstLog = value;
      else if (tag === EDITS.compactionKey) edit.skip();
      else if (tag === EDITS.removedTable) live.tables.delete(edit.number());
      else if (tag === EDITS.newTable) {
        live.tables.set(edit.number(), edit.number());
        edit.skip();
        edit.skip();
      }
    }
  }
  return live;
}

/** Reads a block's handle, and gives its contents followed by the byte that says how they are compressed. */
function checkedBlock(table: Buffer, handle: Reader): Buffer {
  const offset = handle.number();
  const end = offset + handle.number() + 1;
  const isWhole = end + 4 <= table.length && masked(table.subarray(offset, end)) === table.readUInt32LE(end);
  if (!isWhole) throw new RangeError(`wrong checksum at byte ${offset}`);
  return table.subarray(offset, end);
}

/** Throws unless every block is whole. */
export function checkTable(table: Buffer): void {
  if (table.length < FOOTER_BYTES || !TABLE_MAGIC.equals(table.subarray(-8))) throw new RangeError("its end is wrong");
  const footer = new Reader(table, table.length - FOOTER_BYTES);
  // The first lists the filter, and the second the data.
  for (const stored of [checkedBlock(table, footer), checkedBlock(table, footer)]) {
    const contents = stored.subarray(0, -1);
    const block = Buffer.from(stored.at(-1) === 0 ? contents : decompressBlock(contents, MAX_INDEX_BYTES));
    const restarts = block.readUInt32LE(block.length - 4);
    for (const entries = new Reader(block.subarray(0, -4 * (restarts + 1))); !entries.isAtEnd; ) {
      const [, keyBytes] = [entries.number(), entries.number(), entries.number()];
      entries.skip(keyBytes);
      checkedBlock(table, entries);
    }
  }
}
