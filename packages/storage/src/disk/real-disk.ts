import { mkdir, open, readdir, rename, rm, stat, statfs } from "node:fs/promises";
import { dirname, join } from "node:path";
import { errorCode } from "@cresset/spec";
import type { Disk, Extent, Space } from "./disk.ts";

async function unlessMissing<Result>(operation: Promise<Result>): Promise<Result | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

export class RealDisk implements Disk {
  constructor(private readonly folder: string) {}

  async append(path: string, bytes: Uint8Array): Promise<number> {
    const file = await open(await this.withFolder(path), "a");
    try {
      const { size } = await file.stat();
      await file.writeFile(bytes).catch(async (error) => {
        // On a full disk, the part that was written would keep it full.
        await file.truncate(size).catch(() => undefined);
        throw error;
      });
      return size;
    } finally {
      await file.close();
    }
  }

  async sync(path: string): Promise<void> {
    const file = await open(join(this.folder, path), "r+");
    await file.datasync().finally(() => file.close());
  }

  async syncName(path: string): Promise<void> {
    // Windows cannot open a folder, and orders its metadata itself.
    if (process.platform === "win32") return;
    const names = ["", ...path.split("/")];
    for (let depth = names.length; depth > 0; depth--) {
      const folder = await open(dirname(join(this.folder, ...names.slice(0, depth))), "r");
      await folder.sync().finally(() => folder.close());
    }
  }

  async read(path: string, extents: readonly Extent[]): Promise<Uint8Array[] | undefined> {
    const file = await unlessMissing(open(join(this.folder, path), "r"));
    if (file === undefined) return undefined;
    try {
      const parts: Uint8Array[] = [];
      // One at a time, which leaves the other threads of Node's file pool to the database.
      for (const { offset, length } of extents) {
        const buffer = new Uint8Array(length);
        const { bytesRead } = await file.read(buffer, 0, length, offset).catch((error) => {
          // A sector that cannot be read is damage like any other, and the caller's checksum will say so.
          if (errorCode(error) === "EIO") return { bytesRead: 0 };
          throw error;
        });
        parts.push(buffer.subarray(0, bytesRead));
      }
      return parts;
    } finally {
      await file.close();
    }
  }

  async size(path: string): Promise<number | undefined> {
    const found = await unlessMissing(stat(join(this.folder, path)));
    if (!found?.isDirectory()) return found?.size;
    let total = 0;
    for (const name of await this.list(path)) total += (await this.size(`${path}/${name}`)) ?? 0;
    return total;
  }

  async rename(from: string, to: string): Promise<void> {
    await rename(join(this.folder, from), await this.withFolder(to));
  }

  remove(path: string): Promise<void> {
    return rm(join(this.folder, path), { force: true, recursive: true });
  }

  async list(folder: string): Promise<string[]> {
    return ((await unlessMissing(readdir(join(this.folder, folder)))) ?? []).sort();
  }

  async space(): Promise<Space> {
    const { bavail, blocks, bsize } = await statfs(this.folder);
    return { free: bavail * bsize, total: blocks * bsize };
  }

  private async withFolder(path: string): Promise<string> {
    await mkdir(dirname(join(this.folder, path)), { recursive: true });
    return join(this.folder, path);
  }
}
