// From a medium to a database that can be trusted: checked against the chain, locked, and rebuilt if need be.
import type { WatchedDisk } from "./disk/watched-disk.ts";
import { DamagedDataError, DamagedIndexError } from "./errors.ts";
import { FOLDERS, MARKERS } from "./layout.ts";
import {
  type ChainDescription,
  checkFormat,
  checkSameChain,
  damagedManifest,
  FORMAT_VERSION,
  type Manifest,
  readManifest,
} from "./manifest.ts";
import type { Medium } from "./medium.ts";
import { Records } from "./records.ts";
import type { DamageLog } from "./repair/damage-log.ts";
import { type RebuildProgress, rebuildIndex } from "./repair/rebuild.ts";
import { readWitness, type Witness } from "./witness.ts";

export interface Opening {
  readonly medium: Medium;
  readonly disk: WatchedDisk;
  readonly damage: DamageLog;
  readonly wanted: ChainDescription;
  readonly onRebuild?: RebuildProgress;
}

export interface Identity {
  /** Nothing for a folder in which nothing has been stored. */
  readonly manifest?: Manifest;
  readonly witness?: Witness;
  /** Why the manifest had to be taken from the witness. */
  readonly fault?: string;
}

/** It writes nothing. Throws for a newer format. */
export async function readIdentity({ folder, disk }: Pick<Medium, "folder" | "disk">): Promise<Identity> {
  const witness = await readWitness(disk);
  checkFormat(folder, witness?.format);
  try {
    const manifest = await readManifest(folder, disk);
    if (manifest !== undefined || witness === undefined) return { manifest, witness };
    return { manifest: witness, witness, fault: "it is missing" };
  } catch (error) {
    if (!(error instanceof DamagedDataError) || witness === undefined) throw error;
    return { manifest: witness, witness, fault: error.problem };
  }
}

async function connect({ medium, disk, damage, wanted }: Opening, { manifest, fault }: Identity): Promise<Records> {
  let isMarked = false;
  const records = new Records({
    folder: medium.folder,
    disk,
    index: await medium.openIndex(),
    chain: manifest?.chain ?? {},
    manifestIsCurrent: manifest?.format === FORMAT_VERSION && fault === undefined,
    async onDamage(error) {
      if (isMarked) return;
      isMarked = true;
      if (damage.mends) await disk.append(MARKERS.damaged, new Uint8Array(0)).catch(() => undefined);
      damage.report({ kind: "index", error });
    },
  });
  records.tieTo(wanted);
  return records;
}

async function openAsItIs(opening: Opening, identity: Identity): Promise<Records> {
  const { disk, medium } = opening;
  const { manifest, witness } = identity;
  const distrust = (problem: string): Error => new DamagedIndexError(medium.folder, "the index", problem);
  for (const marker of Object.values(MARKERS)) {
    if ((await disk.size(marker)) !== undefined) throw distrust("an earlier run found it so");
  }
  const records = await connect(opening, identity);
  try {
    await records.countCommits();
    const lost = (witness?.commits ?? 0) - records.commits;
    if (lost > 0) throw distrust(`it has lost at least its last ${lost} changes`);
    if (records.commits === 0 && (await disk.list(FOLDERS.history)).length > 0) throw distrust("it is empty");
    if (manifest === undefined && (await records.metadata("anchor")))
      throw damagedManifest(medium.folder, "it is missing");
    return records;
  } catch (error) {
    await records.close();
    throw error;
  }
}

async function rebuild(opening: Opening, identity: Identity): Promise<Records> {
  const { disk, medium } = opening;
  if ((await disk.size(MARKERS.rebuilding)) === undefined) {
    await medium.setIndexAside();
    await disk.append(MARKERS.rebuilding, new Uint8Array(0));
    await disk.syncName(MARKERS.rebuilding);
  }
  await disk.remove(MARKERS.damaged);
  await medium.discardIndex();
  const records = await connect(opening, identity);
  const salvage = await medium.openSalvage();
  try {
    await rebuildIndex(disk, records, salvage, identity.witness?.records ?? {}, opening.onRebuild);
    await disk.remove(MARKERS.rebuilding);
    await disk.syncName(MARKERS.rebuilding);
    return records;
  } catch (error) {
    await records.close();
    throw error;
  } finally {
    await salvage?.close();
  }
}

/** The medium stays locked unless this throws. */
export async function openRecords(opening: Opening): Promise<Records> {
  const { medium, damage, wanted } = opening;
  const { folder } = medium;
  // Taking the lock writes, so a folder that is not ours to use is refused before that.
  checkSameChain(folder, (await readIdentity(medium)).manifest?.chain ?? {}, wanted);
  await medium.lock();
  try {
    const identity = await readIdentity(medium);
    checkSameChain(folder, identity.manifest?.chain ?? {}, wanted);
    if (identity.fault !== undefined) {
      const error = new DamagedDataError(folder, "manifest.json", identity.fault, "It is written again from its copy");
      damage.report({ kind: "manifest", error });
    }
    return await openAsItIs(opening, identity).catch((error) => {
      if (!(error instanceof DamagedIndexError) || !damage.mends) throw error;
      const found = new DamagedDataError(folder, error.subject, error.problem, "The index is rebuilt from the files");
      damage.report({ kind: "index", error: found });
      return rebuild(opening, identity);
    });
  } catch (error) {
    await medium.unlock();
    throw error;
  }
}
