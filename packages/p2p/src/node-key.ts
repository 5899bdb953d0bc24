import { chmodSync, existsSync, statSync } from "node:fs";
import { getV4Crypto } from "@chainsafe/enr";
import { fromHex, toHex } from "@cresset/crypto";
import { describeError, FileError, readBoundedFile, readTextFile } from "@cresset/spec";
import { generateKeyPair, privateKeyFromRaw } from "@libp2p/crypto/keys";
import type { PrivateKey } from "@libp2p/interface";
import { peerIdFromString } from "@libp2p/peer-id";
import { replaceFile } from "./replace-file.ts";

const OWNER_ONLY = 0o600;
const KEY_BYTES = 32;
const MAX_KEY_FILE_BYTES = 4096;

/**
 * Reads the node's secp256k1 key, or makes it. Without a path it lasts only for this run.
 * `suppliedPath` is the operator's own file, which is used instead: it must exist, and is never changed.
 */
export async function loadNodeKey(path: string | undefined, suppliedPath?: string): Promise<PrivateKey> {
  if (suppliedPath !== undefined) return readKey(suppliedPath, "");
  if (path !== undefined && existsSync(path)) {
    const key = readKey(path, ". Delete it to get a new identity");
    keepFromOthers(path);
    return key;
  }
  const key = await generateKeyPair("secp256k1");
  try {
    if (path !== undefined) replaceFile(path, `${toHex(key.raw)}\n`, OWNER_ONLY);
  } catch (error) {
    throw new FileError(path ?? "", `the node key cannot be saved: ${describeError(error)}`);
  }
  return key;
}

/** The id that discovery, subnets and custody go by, as 64 hexadecimal digits. */
export function nodeIdOf(key: PrivateKey): string {
  return getV4Crypto().nodeId(key.publicKey.raw);
}

/** Nothing for a peer whose key is of another kind than the specification's. */
export function nodeIdOfPeer(peer: string): bigint | undefined {
  const key = peerIdFromString(peer).publicKey;
  return key?.type === "secp256k1" ? BigInt(`0x${getV4Crypto().nodeId(key.raw)}`) : undefined;
}

function readKey(path: string, advice: string): PrivateKey {
  const bytes = readBoundedFile(path, MAX_KEY_FILE_BYTES);
  // 32 bytes of text are half a key in hexadecimal, or a password: a random key never looks so.
  const isRaw = bytes.length === KEY_BYTES && !/^[\s -~]*$/.test(Buffer.from(bytes).toString("latin1"));
  try {
    return privateKeyFromRaw(isRaw ? bytes : fromHex(readTextFile(path).replace(/^[\s"']+|[\s"']+$/g, ""), KEY_BYTES));
  } catch {
    // The cause is left out, since it could quote the secret.
    throw new FileError(path, `this is not a node key of 64 hexadecimal digits or 32 raw bytes${advice}`);
  }
}

function keepFromOthers(path: string): void {
  try {
    if ((statSync(path).mode & 0o077) !== 0) chmodSync(path, OWNER_ONLY);
  } catch (error) {
    throw new FileError(path, `others can read this node key, and that cannot be changed: ${describeError(error)}`);
  }
}
