import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { fromHex, toHex } from "@cresset/crypto";
import { describeError, FileError, readTextFile } from "@cresset/spec";
import { generateKeyPair, privateKeyFromRaw } from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";

const OWNER_ONLY = 0o600;

/** Reads the node's secp256k1 key, as hexadecimal text, or makes it. Without a path it lasts only for this run. */
export async function loadNodeKey(path: string | undefined): Promise<PrivateKey> {
  if (path !== undefined && existsSync(path)) return readKey(path);
  const key = await generateKeyPair("secp256k1");
  if (path !== undefined) writeKey(path, key);
  return key;
}

function readKey(path: string): PrivateKey {
  const text = readTextFile(path).trim();
  let key: PrivateKey;
  try {
    key = privateKeyFromRaw(fromHex(text, 32));
  } catch {
    // The cause is left out, since it could quote the secret.
    throw new FileError(path, "this is not a node key of 64 hexadecimal digits. Delete it to get a new identity");
  }
  try {
    if ((statSync(path).mode & 0o077) !== 0) chmodSync(path, OWNER_ONLY);
  } catch (error) {
    throw new FileError(path, `others can read this node key, and that cannot be changed: ${describeError(error)}`);
  }
  return key;
}

function writeKey(path: string, key: PrivateKey): void {
  // Renamed into place, so that a power cut leaves a whole key or none.
  const partial = `${path}.partial`;
  try {
    mkdirSync(dirname(path), { recursive: true });
    rmSync(partial, { force: true });
    writeFileSync(partial, `${toHex(key.raw)}\n`, { mode: OWNER_ONLY, flag: "wx", flush: true });
    renameSync(partial, path);
  } catch (error) {
    throw new FileError(path, `the node key cannot be saved: ${describeError(error)}`);
  }
}
