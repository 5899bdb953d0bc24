import { readdirSync, realpathSync, statSync } from "node:fs";
import { join, sep } from "node:path";
import type { CasePath } from "./vector-case.ts";

const CASE_FILE = /\.(ssz_snappy|yaml)$/;

function caseAt(folder: string): CasePath {
  const [preset, fork, runner, handler, suite, name] = folder.split(sep).slice(-6);
  return { folder, preset, fork, runner, handler, suite, name };
}

/**
 * A case is a folder of vector files with no folder inside. It is named by the last six parts of its path, so `root`
 * may be at any level of the official layout, or above it.
 */
export function findCases(root: string, visited: Set<string> = new Set()): CasePath[] {
  // A link to a folder that was already walked must not count its cases twice.
  const real = realpathSync(root);
  if (visited.has(real)) return [];
  visited.add(real);

  const names = readdirSync(root).filter((name) => !name.startsWith("."));
  const folders = names.map((name) => join(root, name)).filter((path) => statSync(path).isDirectory());
  if (folders.length > 0) return folders.sort().flatMap((folder) => findCases(folder, visited));
  return names.some((name) => CASE_FILE.test(name)) ? [caseAt(root)] : [];
}
