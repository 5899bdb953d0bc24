import { mkdir, open, readdir, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { errorCode } from "./errors.ts";

/** A flat folder of files, each written once and whole. */
export interface FileStore {
  /** The file appears whole or not at all. Once this resolves it outlasts a power cut. */
  write(name: string, bytes: Uint8Array): Promise<void>;
  read(name: string): Promise<Uint8Array | undefined>;
  remove(name: string): Promise<void>;
  list(): Promise<string[]>;
}

export const PARTIAL_SUFFIX = ".partial";

export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and orders its metadata itself.
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

export async function unlessMissing<Result>(operation: Promise<Result>): Promise<Result | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

export class DiskFiles implements FileStore {
  constructor(private readonly folder: string) {}

  async write(name: string, bytes: Uint8Array): Promise<void> {
    if ((await mkdir(this.folder, { recursive: true })) !== undefined) await syncFolder(dirname(this.folder));
    const partial = join(this.folder, name + PARTIAL_SUFFIX);
    try {
      const file = await open(partial, "w");
      try {
        await file.writeFile(bytes);
        await file.sync();
      } finally {
        await file.close();
      }
      await rename(partial, join(this.folder, name));
    } catch (error) {
      // On a full disk, the part that was written would keep it full.
      await rm(partial, { force: true });
      throw error;
    }
    await syncFolder(this.folder);
  }

  async read(name: string): Promise<Uint8Array | undefined> {
    const file = await unlessMissing(open(join(this.folder, name), "r"));
    const bytes = await file?.readFile().finally(() => file.close());
    return bytes && new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }

  remove(name: string): Promise<void> {
    return rm(join(this.folder, name), { force: true });
  }

  async list(): Promise<string[]> {
    return (await unlessMissing(readdir(this.folder))) ?? [];
  }
}

export class MemoryFiles implements FileStore {
  private readonly files = new Map<string, Uint8Array>();

  async write(name: string, bytes: Uint8Array): Promise<void> {
    this.files.set(name, new Uint8Array(bytes));
  }

  async read(name: string): Promise<Uint8Array | undefined> {
    return this.files.get(name)?.slice();
  }

  async remove(name: string): Promise<void> {
    this.files.delete(name);
  }

  async list(): Promise<string[]> {
    return [...this.files.keys()];
  }
}
