import { mkdir, open, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { concatBytes } from "@cresset/crypto";
import { syncFolder, unlessMissing } from "./files.ts";

export interface Extent {
  readonly offset: number;
  readonly length: number;
}

/** A flat folder of files that only grow, until they are removed whole. One caller at a time may change a file. */
export interface AppendFiles {
  /** Gives the offset of the first part. Once it resolves they outlast a power cut; before, any of them may be torn. */
  append(name: string, parts: readonly Uint8Array[]): Promise<number>;
  /** Nothing if the file is missing. An extent comes back short where the file ends. */
  read(name: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined>;
  remove(name: string): Promise<void>;
  list(): Promise<string[]>;
}

export class DiskAppendFiles implements AppendFiles {
  /** The file whose name is known to be on disk. One that merely exists may be left from a run that never synced it. */
  private lastListed: string | undefined;

  constructor(private readonly folder: string) {}

  async append(name: string, parts: readonly Uint8Array[]): Promise<number> {
    await mkdir(this.folder, { recursive: true });
    const file = await open(join(this.folder, name), "a");
    try {
      const { size } = await file.stat();
      try {
        await file.writeFile(concatBytes(parts));
        await file.datasync();
      } catch (error) {
        // On a full disk, the part that was written would keep it full.
        await file.truncate(size).catch(() => undefined);
        throw error;
      }
      if (this.lastListed === undefined) await syncFolder(dirname(this.folder));
      if (this.lastListed !== name || size === 0) await syncFolder(this.folder);
      this.lastListed = name;
      return size;
    } finally {
      await file.close();
    }
  }

  async read(name: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined> {
    const file = await unlessMissing(open(join(this.folder, name), "r"));
    if (file === undefined) return undefined;
    try {
      const parts: Uint8Array[] = [];
      // One at a time, which leaves the other threads of Node's file pool to the database.
      for (const { offset, length } of extents) {
        const { buffer, bytesRead } = await file.read(new Uint8Array(length), 0, length, offset);
        parts.push(buffer.subarray(0, bytesRead));
      }
      return parts;
    } finally {
      await file.close();
    }
  }

  remove(name: string): Promise<void> {
    return rm(join(this.folder, name), { force: true });
  }

  async list(): Promise<string[]> {
    return (await unlessMissing(readdir(this.folder))) ?? [];
  }
}

export class MemoryAppendFiles implements AppendFiles {
  private readonly files = new Map<string, Uint8Array>();

  async append(name: string, parts: readonly Uint8Array[]): Promise<number> {
    const before = this.files.get(name) ?? new Uint8Array(0);
    this.files.set(name, concatBytes([before, ...parts]));
    return before.length;
  }

  async read(name: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined> {
    const file = this.files.get(name);
    return file && extents.map(({ offset, length }) => file.slice(offset, offset + length));
  }

  async remove(name: string): Promise<void> {
    this.files.delete(name);
  }

  async list(): Promise<string[]> {
    return [...this.files.keys()];
  }
}
