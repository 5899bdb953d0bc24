import { randomBytes } from "node:crypto";
import { chmodSync, existsSync } from "node:fs";
import { FileError, readTextFile } from "@cresset/spec";
import type { Disk } from "../store/disk.ts";

const TOKEN_BYTES = 32;

function readToken(path: string): string {
  const token = readTextFile(path)
    .trim()
    .replace(/^(["'])(.*)\1$/, "$2");
  if (token === "") throw new FileError(path, "the token file is empty");
  if (!/^[\x21-\x7e]+$/.test(token)) throw new FileError(path, "a token is one word of printable ASCII");
  return token;
}

/** A file that the operator names must be there, since a new token would not be the one that their tools hold. */
export async function loadToken(disk: Disk, defaultPath: string, namedPath?: string): Promise<string> {
  if (namedPath !== undefined) return readToken(namedPath);
  if (existsSync(defaultPath)) chmodSync(defaultPath, 0o600);
  else await disk.replace(defaultPath, randomBytes(TOKEN_BYTES).toString("hex"));
  return readToken(defaultPath);
}
