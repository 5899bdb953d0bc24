import { readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { FileError, type Spec } from "@cresset/spec";
import { isSszFileName, readBlockFile } from "../ssz-files.ts";

export function filesIn(path: string, statePath: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  const names = readdirSync(path).filter((name) => isSszFileName(name) && !name.startsWith("."));
  const files = names.map((name) => join(path, name)).filter((file) => resolve(file) !== resolve(statePath));
  if (files.length === 0) throw new FileError(path, "this folder has no .ssz or .ssz_snappy file");
  return files;
}

/** Reads each block once now, so that a bad file is found before any work, and keeps only its slot. */
export function inSlotOrder(spec: Spec, files: readonly string[]): string[] {
  return files
    .map((file) => ({ file, slot: readBlockFile(spec, file).message.slot }))
    .sort((left, right) => Number(left.slot - right.slot))
    .map(({ file }) => file);
}
