import { mkdir, open, readFile, rename, rm, rmdir } from "node:fs/promises";
import { dirname } from "node:path";
import { errorCode } from "@cresset/spec";

/** Every write of the validator client goes through one of these. All that it makes is for the owner alone. */
export interface Disk {
  /** Gives nothing for a file that does not exist. */
  read(path: string): Promise<Uint8Array | undefined>;
  /** The file changes whole or not at all. Once this resolves it outlasts a power cut. */
  replace(path: string, contents: Uint8Array | string): Promise<void>;
  /** Fails unless the file exists and reaches `offset`. */
  writeAt(path: string, offset: number, bytes: Uint8Array, durability: "synced" | "unsynced"): Promise<void>;
  /** Takes a file, or a folder if it is empty. */
  remove(path: string): Promise<void>;
}

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and orders its metadata itself.
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

export async function makePrivateFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length && made !== dirname(made); made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

export const realDisk: Disk = {
  read: (path) => readFile(path).catch((error) => (errorCode(error) === "ENOENT" ? undefined : Promise.reject(error))),

  async replace(path, contents) {
    await makePrivateFolder(dirname(path));
    const partial = `${path}.partial`;
    // One that is left over would keep its own permissions.
    await rm(partial, { force: true });
    const file = await open(partial, "wx", 0o600);
    try {
      await file.writeFile(contents);
      await file.sync();
    } catch (error) {
      await rm(partial, { force: true });
      throw error;
    } finally {
      await file.close();
    }
    await rename(partial, path);
    await syncFolder(dirname(path));
  },

  async writeAt(path, offset, bytes, durability) {
    const file = await open(path, "r+");
    try {
      if ((await file.stat()).size < offset) throw new Error("the file has been cut short");
      const { bytesWritten } = await file.write(bytes, 0, bytes.length, offset);
      if (bytesWritten < bytes.length) throw new Error("only a part could be written. Is the disk full?");
      if (durability === "synced") await file.datasync();
    } finally {
      await file.close();
    }
  },

  async remove(path) {
    try {
      await rm(path, { force: true });
    } catch (error) {
      if (errorCode(error) !== "ERR_FS_EISDIR") throw error;
      await rmdir(path).catch(() => {});
    }
  },
};
