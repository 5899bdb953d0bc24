import { describeError } from "@cresset/spec";
import { DamagedDataError, DiskFullError, isLackOfRoom } from "../errors.ts";
import type { Disk, Extent, Space } from "./disk.ts";

export interface DiskTrouble {
  readonly isFull: boolean;
  readonly cause: string;
}

/** A disk that remembers when a write has failed. Later writes are tried all the same. */
export class WatchedDisk implements Disk {
  trouble: DiskTrouble | undefined;

  constructor(
    private readonly folder: string,
    private readonly inner: Disk,
  ) {}

  append(path: string, bytes: Uint8Array): Promise<number> {
    return this.watch(this.inner.append(path, bytes));
  }

  sync(path: string): Promise<void> {
    return this.watch(this.inner.sync(path));
  }

  syncName(path: string): Promise<void> {
    return this.watch(this.inner.syncName(path));
  }

  rename(from: string, to: string): Promise<void> {
    return this.watch(this.inner.rename(from, to));
  }

  read(path: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined> {
    return this.inner.read(path, extents);
  }

  size(path: string): Promise<number | undefined> {
    return this.inner.size(path);
  }

  remove(path: string): Promise<void> {
    return this.inner.remove(path);
  }

  list(folder: string): Promise<string[]> {
    return this.inner.list(folder);
  }

  space(): Promise<Space> {
    return this.inner.space();
  }

  async watch<Result>(write: Promise<Result>): Promise<Result> {
    try {
      return await write;
    } catch (error) {
      if (error instanceof DamagedDataError) throw error;
      this.trouble = { isFull: isLackOfRoom(error), cause: describeError(error) };
      throw this.trouble.isFull ? new DiskFullError(this.folder) : error;
    }
  }
}

/** Throws unless this many bytes can be written. The free space that a disk reports knows nothing of quotas. */
export async function probeRoom(disk: Disk, path: string, bytes: number): Promise<void> {
  try {
    await disk.append(path, new Uint8Array(bytes));
    await disk.sync(path);
  } finally {
    await disk.remove(path);
  }
}
