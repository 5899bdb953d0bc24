// A small file that says how far LevelDB has got, and holds a copy of what the other files cannot give back. LevelDB
// takes a log that has lost its end for an earlier moment, and only this shows that it has gone back in time.
import { sealRecord, unsealRecord } from "./checksum.ts";
import { type Disk, readWhole, replaceFile } from "./disk/disk.ts";
import { decodeJson, encodeJson } from "./json.ts";
import type { Manifest } from "./manifest.ts";

export const WITNESS_FILE = "witness";
export const COPIED_RECORDS: readonly string[] = ["anchor", "custody", "retention"];
const SEAL_KEY = Buffer.from(WITNESS_FILE);

export interface Witness extends Manifest {
  /** LevelDB holds at least this many commits. */
  readonly commits: number;
  /** The text of the `COPIED_RECORDS`. */
  readonly records: Readonly<Record<string, string>>;
}

/** Nothing if it is missing or damaged: the next one replaces it. */
export async function readWitness(disk: Disk): Promise<Witness | undefined> {
  const sealed = await readWhole(disk, WITNESS_FILE);
  const bytes = sealed && unsealRecord(SEAL_KEY, sealed);
  return bytes && decodeJson<Witness>(bytes);
}

export async function writeWitness(disk: Disk, witness: Witness): Promise<void> {
  await replaceFile(disk, WITNESS_FILE, [sealRecord(SEAL_KEY, encodeJson(witness))]);
}
