import { mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

/** Renames it into place, so that a power cut leaves the whole of the old text or of the new. */
export function replaceFile(path: string, text: string, mode: number): void {
  const partial = `${path}.partial`;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(partial, { force: true });
  writeFileSync(partial, text, { mode, flag: "wx", flush: true });
  renameSync(partial, path);
}
