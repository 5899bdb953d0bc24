import { randomBytes } from "node:crypto";
import { checksumInSlices } from "./checksum.ts";
import { DamagedDataError } from "./errors.ts";
import { type FileStore, PARTIAL_SUFFIX } from "./files.ts";
import type { SlotAndRoot } from "./keys.ts";

const STATE_FILE_NAME = /^state-\d+-[0-9a-f]{16}\.ssz$/;

/** A state that is safely in its file. It counts as stored once a committed batch has put it. */
export interface StateFile extends SlotAndRoot {
  readonly name: string;
  readonly length: number;
  readonly checksum: number;
}

export function encodeStatePointer({ name, length, checksum }: StateFile): Uint8Array {
  return Buffer.from(JSON.stringify({ name, length, checksum }));
}

export function decodeStatePointer(id: SlotAndRoot, pointer: Uint8Array): StateFile {
  return { ...id, ...JSON.parse(new TextDecoder().decode(pointer)) };
}

/** Every write gets a new name, so it can never harm a file that the database points to. */
export async function writeStateFile(files: FileStore, id: SlotAndRoot, bytes: Uint8Array): Promise<StateFile> {
  const name = `state-${id.slot}-${randomBytes(8).toString("hex")}.ssz`;
  const checksum = await checksumInSlices(bytes);
  await files.write(name, bytes);
  return { slot: id.slot, root: id.root, name, length: bytes.length, checksum };
}

export async function checkStateFile(folder: string, file: StateFile, bytes?: Uint8Array): Promise<Uint8Array> {
  const damage = (problem: string): Error => new DamagedDataError(folder, `the state file ${file.name}`, problem);
  if (bytes === undefined) throw damage("it is missing");
  if (bytes.length !== file.length) throw damage(`it has ${bytes.length} bytes, not ${file.length}`);
  if ((await checksumInSlices(bytes)) !== file.checksum) throw damage("wrong checksum");
  return bytes;
}

/** Removes what a crash left between writing a file and committing its batch. Files that are not ours stay. */
export async function removeOrphans(files: FileStore, kept: readonly StateFile[]): Promise<void> {
  const keptNames = new Set(kept.map((file) => file.name));
  for (const name of await files.list()) {
    if (STATE_FILE_NAME.test(name.replace(PARTIAL_SUFFIX, "")) && !keptNames.has(name)) await files.remove(name);
  }
}
