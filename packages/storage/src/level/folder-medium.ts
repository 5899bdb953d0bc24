import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { RealDisk } from "../disk/real-disk.ts";
import { DataFolderError } from "../errors.ts";
import type { KeyValueStore } from "../key-value.ts";
import { FOLDERS } from "../layout.ts";
import { readManifest } from "../manifest.ts";
import type { Medium } from "../medium.ts";
import { LevelFiles } from "./level-files.ts";
import { LevelStore } from "./level-store.ts";

const SALVAGE_PATH = `${FOLDERS.damaged}/index`;

/** A data folder on disk. */
export class FolderMedium implements Medium {
  readonly disk: RealDisk;
  private held: LevelStore | undefined;

  constructor(readonly folder: string) {
    this.disk = new RealDisk(folder);
  }

  /** Node has no file locks, so an empty LevelDB lends its own, which the system releases when a process dies. */
  async lock(): Promise<void> {
    const { folder, disk } = this;
    const manifest = await readManifest(folder, disk).catch(() => undefined);
    // A release of format 1 holds only the lock of the index.
    if (manifest?.format === 1) {
      await LevelStore.open(folder, disk, FOLDERS.index).then(
        (index) => index.close(),
        (error) => (error instanceof DataFolderError ? Promise.reject(error) : undefined),
      );
    }
    this.held = await LevelStore.open(folder, disk, FOLDERS.lock).catch(async (error) => {
      if (error instanceof DataFolderError) throw error;
      for (const name of await disk.list(FOLDERS.lock))
        if (name !== "LOCK") await disk.remove(`${FOLDERS.lock}/${name}`);
      return LevelStore.open(folder, disk, FOLDERS.lock);
    });
  }

  async unlock(): Promise<void> {
    await this.held?.close();
  }

  async openIndex(): Promise<KeyValueStore> {
    await new LevelFiles(this.folder, this.disk, FOLDERS.index).checkAtStart();
    return LevelStore.open(this.folder, this.disk, FOLDERS.index);
  }

  async setIndexAside(): Promise<void> {
    if ((await this.disk.size(FOLDERS.index)) === undefined) return;
    await this.disk.remove(SALVAGE_PATH);
    await this.disk.rename(FOLDERS.index, SALVAGE_PATH);
    await this.disk.syncName(SALVAGE_PATH);
  }

  discardIndex(): Promise<void> {
    return this.disk.remove(FOLDERS.index);
  }

  async openSalvage(): Promise<KeyValueStore | undefined> {
    try {
      await new LevelFiles(this.folder, this.disk, SALVAGE_PATH).hideDamagedTables();
      await ClassicLevel.repair(join(this.folder, SALVAGE_PATH));
      return await LevelStore.open(this.folder, this.disk, SALVAGE_PATH);
    } catch {
      // The files and the peers have all that is needed.
      return undefined;
    }
  }
}
