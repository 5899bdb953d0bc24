import { DataFolderError, DiskFullError } from "./errors.ts";
import { FOLDERS, MARKERS, PLAIN_STATE_FILE } from "./layout.ts";
import { FolderMedium } from "./level/folder-medium.ts";
import { MANIFEST_FILE } from "./manifest.ts";
import { readIdentity } from "./open-records.ts";
import { WITNESS_FILE } from "./witness.ts";

/** Makes room to open a store on a full disk. What it removes is made again. */
export async function dropExpendableFiles(folder: string): Promise<void> {
  const { disk } = new FolderMedium(folder);
  for (const name of [FOLDERS.damaged, FOLDERS.derived, FOLDERS.spares]) await disk.remove(name);
}

/** Empties the store in `folder`, whichever chain it holds. It removes only names that a store makes itself. */
export async function purgeStore(folder: string): Promise<void> {
  const medium = new FolderMedium(folder);
  const { disk } = medium;
  // We cannot know the files or the lock of a newer format.
  await readIdentity(medium).catch((error) => (error instanceof DataFolderError ? Promise.reject(error) : undefined));
  await medium.lock().catch(async (error) => {
    // Nobody else holds the lock, or we would not have got as far as writing.
    if (!(error instanceof DiskFullError)) throw error;
    await disk.remove(FOLDERS.states);
    await medium.lock();
  });
  try {
    const plainStates = (await disk.list("")).filter((name) => PLAIN_STATE_FILE.test(name));
    const folders = Object.values(FOLDERS).filter((name) => name !== FOLDERS.lock);
    for (const name of [WITNESS_FILE, ...plainStates, ...folders, ...Object.values(MARKERS), MANIFEST_FILE]) {
      await disk.remove(name);
    }
  } finally {
    await medium.unlock();
  }
}
