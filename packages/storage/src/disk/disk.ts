export interface Extent {
  readonly offset: number;
  readonly length: number;
}

export interface Space {
  readonly free: number;
  readonly total: number;
}

/**
 * The files of one folder, by paths with `/`. Folders are made as they are needed. A power cut may undo whatever has
 * not been synced. One caller at a time may change a file.
 */
export interface Disk {
  /** Gives the offset at which the bytes begin. */
  append(path: string, bytes: Uint8Array): Promise<number>;
  /** Makes the contents last. */
  sync(path: string): Promise<void>;
  /** Makes it last that the file has this path. */
  syncName(path: string): Promise<void>;
  /** Nothing if the file is missing. An extent comes back short where the file ends. */
  read(path: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined>;
  /** Of a file, or of all that a folder holds. Nothing if it is missing. */
  size(path: string): Promise<number | undefined>;
  rename(from: string, to: string): Promise<void>;
  /** A file or a whole folder, if it is there. */
  remove(path: string): Promise<void>;
  /** Sorted. */
  list(folder: string): Promise<string[]>;
  space(): Promise<Space>;
}

export type Parts = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export const PARTIAL_SUFFIX = ".partial";

export async function readExtent(disk: Disk, path: string, offset: number, length: number): Promise<Buffer> {
  const [bytes] = (await disk.read(path, [{ offset, length }])) ?? [new Uint8Array(0)];
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export async function readWhole(disk: Disk, path: string): Promise<Buffer | undefined> {
  const length = await disk.size(path);
  return length === undefined ? undefined : readExtent(disk, path, 0, length);
}

/** The file appears whole or not at all, and lasts. Gives its size. There must be at least one part. */
export async function replaceFile(disk: Disk, path: string, parts: Parts): Promise<number> {
  const partial = path + PARTIAL_SUFFIX;
  let size = 0;
  await disk.remove(partial);
  try {
    for await (const part of parts) size = (await disk.append(partial, part)) + part.length;
    await disk.sync(partial);
    await disk.rename(partial, path);
  } catch (error) {
    // On a full disk, the part that was written would keep it full.
    await disk.remove(partial);
    throw error;
  }
  await disk.syncName(path);
  return size;
}

/** Appends that have lasted once they resolve. Before that, any of their bytes may be torn. */
export class Appender {
  /** A file that merely exists may be left from a run that never synced its name. */
  private lastNamed: string | undefined;

  constructor(private readonly disk: Disk) {}

  async append(path: string, bytes: Uint8Array): Promise<number> {
    const offset = await this.disk.append(path, bytes);
    await this.disk.sync(path);
    if (this.lastNamed !== path || offset === 0) await this.disk.syncName(path);
    this.lastNamed = path;
    return offset;
  }
}
