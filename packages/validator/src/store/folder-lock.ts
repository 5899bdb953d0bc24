// Node has no file locks, so an empty LevelDB lends its own. The system frees it however the process ends.
import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { describeError, errorCode, FileError } from "@cresset/spec";
import { ClassicLevel } from "classic-level";
import { makePrivateFolder } from "./disk.ts";
import type { Layout } from "./layout.ts";

export interface FolderLock {
  close(): Promise<void>;
}

async function take({ lock, keys }: Layout): Promise<FolderLock> {
  const level = new ClassicLevel(lock);
  try {
    await level.open();
    return level;
  } catch (error) {
    const cause = error instanceof Error ? (error.cause ?? error) : error;
    if (errorCode(cause) !== "LEVEL_LOCKED") throw cause;
    const advice = "Stop it first, or manage its keys through its Keymanager API";
    throw new FileError(keys, `another process has locked these keys and their slashing protection. ${advice}`);
  }
}

export async function lockFolder(layout: Layout): Promise<FolderLock> {
  try {
    await makePrivateFolder(layout.lock);
    return await take(layout).catch(async (error) => {
      if (error instanceof FileError) throw error;
      // A power cut can leave the other files unreadable, and they hold nothing.
      for (const name of await readdir(layout.lock)) if (name !== "LOCK") await rm(join(layout.lock, name));
      return take(layout);
    });
  } catch (error) {
    throw error instanceof FileError ? error : new FileError(layout.keys, `cannot lock it: ${describeError(error)}`);
  }
}
