// The slashing database on disk: a header, then records of keys' marks. docs/validator.md gives the format.
//
// A record that was torn by a power cut never let a signature out, and is dropped. One that was damaged later must stop
// the client. The header tells the two apart: it says how much of the file had been synced before anything was signed.
// LevelDB cannot do this, since it passes over a damaged record without a word.
import { bytesEqual, concatBytes, fromHex, type Hex, toHex } from "@cresset/crypto";
import { describeError, FileError } from "@cresset/spec";
import { crc32c } from "@node-rs/crc32";
import type { Disk } from "../store/disk.ts";
import { type Marks, NEVER, NO_MARKS, raise } from "./marks.ts";

const MAGIC = new TextEncoder().encode("CRSLASH\n");
const FORMAT_VERSION = 1;
const HEADER = { version: 8, chain: 12, syncedLength: 44, bytes: 56 } as const;
const FIELDS = ["proposalSlot", "sourceEpoch", "targetEpoch", "importedAt"] as const;
/** A public key, a byte that says which marks it has, and the marks. */
const ENTRY = { presence: 48, marks: 49, bytes: 49 + 8 * FIELDS.length } as const;
const [COUNT_BYTES, CHECKSUM_BYTES] = [4, 4];
/** The file is written anew at this many times its least size, but not below the size that follows. */
const MAX_GROWTH = 8;
const MIN_BYTES_TO_COMPACT = 1024 * 1024;

export type History = ReadonlyMap<Hex, Marks>;

function sealed(bytes: Buffer): Buffer {
  const end = bytes.length - CHECKSUM_BYTES;
  bytes.writeUInt32LE(crc32c(bytes.subarray(0, end)), end);
  return bytes;
}

function isIntact(bytes: Buffer): boolean {
  const end = bytes.length - CHECKSUM_BYTES;
  return bytes.readUInt32LE(end) === crc32c(bytes.subarray(0, end));
}

function encodeHeader(chain: Uint8Array, syncedLength: number): Buffer {
  const header = Buffer.alloc(HEADER.bytes);
  header.set(MAGIC);
  header.writeUInt32LE(FORMAT_VERSION, HEADER.version);
  header.set(chain, HEADER.chain);
  header.writeBigUInt64LE(BigInt(syncedLength), HEADER.syncedLength);
  return sealed(header);
}

function recordBytes(entries: number): number {
  return COUNT_BYTES + entries * ENTRY.bytes + CHECKSUM_BYTES;
}

function encodeRecord(history: History): Buffer {
  const record = Buffer.alloc(recordBytes(history.size));
  let at = record.writeUInt32LE(history.size);
  for (const [key, marks] of history) {
    record.set(fromHex(key), at);
    for (const [bit, field] of FIELDS.entries()) {
      if (marks[field] === NEVER) continue;
      record[at + ENTRY.presence] |= 1 << bit;
      record.writeBigUInt64LE(marks[field], at + ENTRY.marks + 8 * bit);
    }
    at += ENTRY.bytes;
  }
  return sealed(record);
}

/** Raises `history` by every whole record, and gives the offset at which they end. */
function readRecords(bytes: Buffer, history: Map<Hex, Marks>): number {
  let start: number = HEADER.bytes;
  while (start + COUNT_BYTES <= bytes.length) {
    const end = start + recordBytes(bytes.readUInt32LE(start));
    if (end > bytes.length || !isIntact(bytes.subarray(start, end))) break;
    for (let at = start + COUNT_BYTES; at < end - CHECKSUM_BYTES; at += ENTRY.bytes) {
      const key = toHex(bytes.subarray(at, at + ENTRY.presence));
      const present = [...FIELDS.entries()].filter(([bit]) => bytes[at + ENTRY.presence] & (1 << bit));
      const marks = present.map(([bit, field]) => [field, bytes.readBigUInt64LE(at + ENTRY.marks + 8 * bit)]);
      history.set(key, raise(history.get(key) ?? NO_MARKS, Object.fromEntries(marks)));
    }
    start = end;
  }
  return start;
}

function damaged(path: string, how: string): FileError {
  const advice =
    "Nothing is signed without it. Move it away, wait until two epochs have passed since the last signature, " +
    "and start with --init-slashing-protection";
  return new FileError(path, `the slashing protection database is damaged: ${how}. ${advice}`);
}

export class HistoryFile {
  /** After a rewrite that failed, either file may be in place, and their lengths differ. */
  private mustRewrite = false;

  private constructor(
    private readonly disk: Disk,
    readonly path: string,
    readonly genesisValidatorsRoot: Uint8Array,
    private length: number,
  ) {}

  static async create(disk: Disk, path: string, genesisValidatorsRoot: Uint8Array): Promise<HistoryFile> {
    const file = new HistoryFile(disk, path, genesisValidatorsRoot, 0);
    await file.rewrite(new Map());
    return file;
  }

  /** Gives nothing if the file is missing, and throws if it is anything but whole. */
  static async open(disk: Disk, path: string): Promise<{ file: HistoryFile; history: Map<Hex, Marks> } | undefined> {
    const contents = await disk.read(path).catch((error) => {
      throw new FileError(path, `the slashing protection database cannot be read: ${describeError(error)}`);
    });
    if (contents === undefined) return undefined;
    const bytes = Buffer.from(contents.buffer, contents.byteOffset, contents.byteLength);
    const isOurs = bytes.length >= HEADER.bytes && bytesEqual(bytes.subarray(0, MAGIC.length), MAGIC);
    if (!isOurs || !isIntact(bytes.subarray(0, HEADER.bytes))) throw damaged(path, "its header is not valid");
    const version = bytes.readUInt32LE(HEADER.version);
    if (version !== FORMAT_VERSION) {
      throw new FileError(path, `it has format ${version}, and this release reads ${FORMAT_VERSION}: upgrade Cresset`);
    }
    const history = new Map<Hex, Marks>();
    const length = readRecords(bytes, history);
    const synced = bytes.readBigUInt64LE(HEADER.syncedLength);
    if (length < synced) throw damaged(path, `only ${length} of its ${synced} bytes can be read`);
    const chain = new Uint8Array(bytes.subarray(HEADER.chain, HEADER.syncedLength));
    return { file: new HistoryFile(disk, path, chain, length), history };
  }

  /** Resolves once `changes` outlast a power cut. `all` includes them. Calls must not overlap. */
  async record(changes: History, all: History): Promise<void> {
    if (this.mustRewrite) return this.rewrite(all);
    const record = encodeRecord(changes);
    await this.disk.writeAt(this.path, this.length, record, "synced");
    this.length += record.length;
    // It lies within one sector, so it is never torn, and the next record's sync takes it along.
    await this.disk.writeAt(this.path, 0, encodeHeader(this.genesisValidatorsRoot, this.length), "unsynced");
  }

  isOvergrown(all: History): boolean {
    return this.length > Math.max(MIN_BYTES_TO_COMPACT, MAX_GROWTH * recordBytes(all.size));
  }

  async rewrite(all: History): Promise<void> {
    const record = encodeRecord(all);
    const length = HEADER.bytes + record.length;
    this.mustRewrite = true;
    await this.disk.replace(this.path, concatBytes([encodeHeader(this.genesisValidatorsRoot, length), record]));
    this.length = length;
    this.mustRewrite = false;
  }
}
