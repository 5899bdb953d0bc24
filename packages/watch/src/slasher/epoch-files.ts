// The slasher's files: one of each kind for an epoch, made of records with a length and a checksum. Nothing is synced,
// since a power cut costs only the evidence of the last seconds.
import { concatBytes } from "@cresset/crypto";
import { type Disk, readWhole, replaceFile } from "@cresset/storage";
import { crc32c } from "@node-rs/crc32";

export interface SlasherLimits {
  readonly epochs: number;
  readonly bytes: number;
}

/** 18 days on mainnet, which is longer than its weak subjectivity period. */
export const DEFAULT_SLASHER_LIMITS: SlasherLimits = { epochs: 4096, bytes: 32 * 2 ** 30 };

export type FileKind = "votes" | "headers";

const FOLDER = "format-1";
const FRAME_BYTES = 8;

export function framed(record: Uint8Array): Uint8Array {
  const frame = Buffer.alloc(FRAME_BYTES);
  frame.writeUint32LE(record.length, 0);
  frame.writeUint32LE(crc32c(record), 4);
  return concatBytes([frame, record]);
}

/** The records up to the first that is damaged, and where they end. */
export function unframed(bytes: Buffer): { records: Buffer[]; end: number } {
  const records: Buffer[] = [];
  let end = 0;
  while (end + FRAME_BYTES <= bytes.length) {
    const length = bytes.readUint32LE(end);
    const record = bytes.subarray(end + FRAME_BYTES, end + FRAME_BYTES + length);
    if (length === 0 || record.length !== length || crc32c(record) !== bytes.readUint32LE(end + 4)) break;
    records.push(record);
    end += FRAME_BYTES + length;
  }
  return { records, end };
}

export class EpochFiles {
  private constructor(
    private readonly disk: Disk,
    private readonly limits: SlasherLimits,
    private readonly sizes: Map<number, number>,
  ) {}

  static async open(disk: Disk, limits: SlasherLimits): Promise<EpochFiles> {
    const sizes = new Map<number, number>();
    for (const name of await disk.list(FOLDER)) {
      const epoch = Number(/^(\d+)\.(votes|headers)$/.exec(name)?.[1]);
      if (Number.isSafeInteger(epoch))
        sizes.set(epoch, (sizes.get(epoch) ?? 0) + ((await disk.size(`${FOLDER}/${name}`)) ?? 0));
    }
    return new EpochFiles(disk, limits, sizes);
  }

  get bytes(): number {
    return [...this.sizes.values()].reduce((total, size) => total + size, 0);
  }

  /** Ascending. */
  get epochs(): number[] {
    return [...this.sizes.keys()].sort((left, right) => left - right);
  }

  has(epoch: number): boolean {
    return this.sizes.has(epoch);
  }

  /** Cuts a damaged end off, so that what is appended next can be read again. */
  async read(kind: FileKind, epoch: number): Promise<Buffer[]> {
    const path = `${FOLDER}/${epoch}.${kind}`;
    const bytes = (await readWhole(this.disk, path)) ?? Buffer.alloc(0);
    const { records, end } = unframed(bytes);
    if (end < bytes.length) {
      await replaceFile(this.disk, path, [bytes.subarray(0, end)]);
      this.sizes.set(epoch, Math.max(0, (this.sizes.get(epoch) ?? 0) + end - bytes.length));
    }
    return records;
  }

  async append(kind: FileKind, epoch: number, records: readonly Uint8Array[]): Promise<void> {
    if (records.length === 0) return;
    const bytes = concatBytes(records.map(framed));
    this.sizes.set(epoch, (this.sizes.get(epoch) ?? 0) + bytes.length);
    await this.disk.append(`${FOLDER}/${epoch}.${kind}`, bytes);
  }

  /** A file beside the epochs' that holds one record. Nothing if it is missing or damaged. */
  async readSummary(): Promise<Buffer | undefined> {
    return unframed((await readWhole(this.disk, `${FOLDER}/latest`)) ?? Buffer.alloc(0)).records.at(0);
  }

  async writeSummary(record: Uint8Array): Promise<void> {
    await replaceFile(this.disk, `${FOLDER}/latest`, [framed(record)]);
  }

  /** Removes the oldest epochs until both limits hold, but never the two that votes still come for. Gives those removed. */
  async prune(currentEpoch: number): Promise<number[]> {
    const removed: number[] = [];
    let { bytes } = this;
    for (const epoch of this.epochs) {
      const isWithinLimits = epoch > currentEpoch - this.limits.epochs && bytes <= this.limits.bytes;
      if (isWithinLimits || epoch >= currentEpoch - 1) break;
      for (const kind of ["votes", "headers"]) await this.disk.remove(`${FOLDER}/${epoch}.${kind}`);
      bytes -= this.sizes.get(epoch) ?? 0;
      this.sizes.delete(epoch);
      removed.push(epoch);
    }
    return removed;
  }
}
