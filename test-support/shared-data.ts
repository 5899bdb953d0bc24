// Real chains, vectors and contracts live beside the checkout, in ../shared, and never in it.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";

export const SHARED: string = process.env.CRESSET_SHARED_DIR ?? fileURLToPath(packageFile("../shared"));

/** Whether tests of `subject` can run. If not, this says so, or throws where `REQUIRE_SHARED_DATA` forbids a skip. */
export function hasSharedData(subject: string): boolean {
  if (existsSync(join(SHARED, "spec"))) return true;
  if (process.env.REQUIRE_SHARED_DATA) throw new Error(`Cannot test ${subject}: ${SHARED} is missing`);
  console.warn(`Skipping ${subject}: ${SHARED} is missing`);
  return false;
}

/** The same for tests that need Go as well. */
export function hasGo(subject: string): boolean {
  if (!hasSharedData(subject)) return false;
  if (spawnSync("go", ["version"]).status === 0) return true;
  if (process.env.REQUIRE_SHARED_DATA) throw new Error(`Cannot test ${subject}: Go is not installed`);
  console.warn(`Skipping ${subject}: Go is not installed`);
  return false;
}

/** Unpacks an archive of the shared folder once, into a cache, and returns the folder that holds its contents. */
export function unpackShared(archive: string): string {
  const path = join(SHARED, archive);
  const cache = join(tmpdir(), "cresset-test-data");
  const folder = join(cache, `${basename(archive)}-${statSync(path).size}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const partial = mkdtempSync(join(cache, "partial-"));
  execFileSync("tar", ["-xf", path, "-C", partial, "--no-same-owner", "--no-same-permissions"]);
  try {
    renameSync(partial, folder);
  } catch (error) {
    // Another test process may have got there first.
    rmSync(partial, { recursive: true });
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

/** The path of the first of these programs that is installed. Without one, it does as `hasSharedData` does. */
export function findProgram(subject: string, ...names: string[]): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const path = names.flatMap((name) => folders.map((folder) => join(folder, name))).find((each) => existsSync(each));
  if (path !== undefined) return path;
  if (process.env.REQUIRE_SHARED_DATA) throw new Error(`Cannot test ${subject}: ${names[0]} is not installed`);
  console.warn(`Skipping ${subject}: ${names[0]} is not installed`);
  return undefined;
}
