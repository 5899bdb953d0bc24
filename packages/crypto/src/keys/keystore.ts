// EIP-2335. The libraries for it put no limit on a file's cost, and refuse files that Teku and Prysm write.
import { createCipheriv, randomBytes, randomUUID } from "node:crypto";
import { SecretKey } from "../bls.ts";
import { bytesEqual, concatBytes, fromHex, toHex } from "../bytes.ts";
import { sha256 } from "../hashing.ts";
import { costOf, DERIVED_KEY_BYTES, type Kdf, MAX_SCRYPT_BYTES, standardKdf } from "./kdf.ts";

export class KeystoreError extends Error {}

export interface Keystore {
  readonly kdf: Kdf;
  readonly iv: Uint8Array;
  readonly cipherText: Uint8Array;
  readonly checksum: Uint8Array;
  readonly publicKey?: Uint8Array;
  readonly path?: string;
}

export type Derive = (kdf: Kdf, password: Uint8Array) => Promise<Uint8Array>;

/** As a multiple of the deposit tool's. */
const MAX_COST = 16;
const SECRET_BYTES = 32;

/** Reads by dotted names, which errors then give. */
class Fields {
  constructor(private readonly document: unknown) {}

  at(name: string): unknown {
    const step = (value: unknown, key: string): unknown =>
      typeof value === "object" && value !== null ? Reflect.get(value, key) : undefined;
    return name.split(".").reduce(step, this.document) ?? undefined;
  }

  private required(name: string): unknown {
    const value = this.at(name);
    if (value === undefined) throw new KeystoreError(`${name} is missing`);
    return value;
  }

  oneOf(name: string, ...allowed: string[]): string {
    const value = String(this.required(name)).toLowerCase();
    if (allowed.includes(value)) return value;
    throw new KeystoreError(`${name} is ${JSON.stringify(value.slice(0, 40))}, not ${allowed.join(" or ")}`);
  }

  count(name: string, least = 1): number {
    const value = this.required(name);
    if (typeof value === "number" && Number.isSafeInteger(value) && value >= least) return value;
    throw new KeystoreError(`${name} must be a whole number of at least ${least}`);
  }

  bytes(name: string, least: number, most = least): Uint8Array {
    const value = this.required(name);
    const bytes = typeof value === "string" && /^(0x)?([0-9a-f]{2})*$/i.test(value) ? fromHex(value) : undefined;
    if (bytes !== undefined && bytes.length >= least && bytes.length <= most) return bytes;
    throw new KeystoreError(`${name} must be ${least === most ? least : `${least} to ${most}`} bytes in hexadecimal`);
  }
}

function kdfOf(fields: Fields): Kdf {
  const name = fields.oneOf("crypto.kdf.function", "scrypt", "pbkdf2");
  const count = (key: string, least?: number): number => fields.count(`crypto.kdf.params.${key}`, least);
  count("dklen", DERIVED_KEY_BYTES);
  const salt = fields.bytes("crypto.kdf.params.salt", 0, 1024);
  if (name === "pbkdf2") {
    fields.oneOf("crypto.kdf.params.prf", "hmac-sha256");
    return { name, c: count("c"), salt };
  }
  const [n, r, p] = [count("n", 2), count("r"), count("p")];
  if (!Number.isInteger(Math.log2(n))) throw new KeystoreError("crypto.kdf.params.n must be a power of two");
  if (128 * r * Math.max(n, p) > MAX_SCRYPT_BYTES) throw new KeystoreError("its scrypt needs over 1 GiB of memory");
  return { name: "scrypt", n, r, p, salt };
}

export function parseKeystore(text: string): Keystore {
  let fields: Fields;
  try {
    fields = new Fields(JSON.parse(text.trim()));
  } catch {
    // The parser's own message would quote the text, which may be a secret given by mistake.
    throw new KeystoreError("this is not valid JSON");
  }
  fields.oneOf("version", "4");
  const kdf = kdfOf(fields);
  if (costOf(kdf) > MAX_COST) throw new KeystoreError(`its ${kdf.name} takes over ${MAX_COST} times the usual work`);
  fields.oneOf("crypto.checksum.function", "sha256");
  fields.oneOf("crypto.cipher.function", "aes-128-ctr");
  const path = fields.at("path");
  return {
    kdf,
    iv: fields.bytes("crypto.cipher.params.iv", 16),
    // Some writers drop a secret's leading zeros.
    cipherText: fields.bytes("crypto.cipher.message", 1, SECRET_BYTES),
    checksum: fields.bytes("crypto.checksum.message", 32),
    publicKey: fields.at("pubkey") ? fields.bytes("pubkey", 48) : undefined,
    path: typeof path === "string" && path !== "" ? path : undefined,
  };
}

function passwordBytes(password: string): Uint8Array {
  return new TextEncoder().encode(password.normalize("NFKD").replace(/\p{Cc}/gu, ""));
}

function checksumOf(derived: Uint8Array, cipherText: Uint8Array): Uint8Array {
  return sha256(concatBytes([derived.subarray(16), cipherText]));
}

/** Encrypts and decrypts alike. */
function crypt(derived: Uint8Array, iv: Uint8Array, bytes: Uint8Array): Uint8Array {
  return createCipheriv("aes-128-ctr", derived.subarray(0, 16), iv).update(bytes);
}

function keyOf(keystore: Keystore, derived: Uint8Array): SecretKey {
  const secret = crypt(derived, keystore.iv, keystore.cipherText);
  let key: SecretKey;
  try {
    key = new SecretKey(concatBytes([new Uint8Array(SECRET_BYTES - secret.length), secret]));
  } catch {
    throw new KeystoreError("what it holds is not a BLS secret key");
  }
  if (keystore.publicKey === undefined || bytesEqual(keystore.publicKey, key.publicKey)) return key;
  throw new KeystoreError("its secret does not belong to the pubkey that it names");
}

/** Spaces and quotes round a password may be part of it or a slip, so the checksum decides. */
export async function openKeystore(keystore: Keystore, password: string, derive: Derive): Promise<SecretKey> {
  const trimmed = password.trim();
  const forms = new Set([password.replace(/\p{Cc}/gu, ""), trimmed, trimmed.replace(/^(["'])(.*)\1$/, "$2")]);
  for (const form of forms) {
    const derived = await derive(keystore.kdf, passwordBytes(form));
    if (bytesEqual(checksumOf(derived, keystore.cipherText), keystore.checksum)) return keyOf(keystore, derived);
  }
  throw new KeystoreError("the password is wrong");
}

export async function createKeystore(
  key: SecretKey,
  { password, path, kdf = standardKdf() }: { password: string; path: string; kdf?: Kdf },
  derive: Derive,
): Promise<string> {
  const digits = (bytes: Uint8Array): string => toHex(bytes).slice(2);
  const [derived, iv] = [await derive(kdf, passwordBytes(password)), randomBytes(16)];
  const cipherText = crypt(derived, iv, key.revealSecret());
  const { name, salt, ...costs } = kdf;
  const params = { dklen: DERIVED_KEY_BYTES, ...costs, ...(name === "pbkdf2" && { prf: "hmac-sha256" }) };
  const crypto = {
    kdf: { function: name, params: { ...params, salt: digits(salt) }, message: "" },
    checksum: { function: "sha256", params: {}, message: digits(checksumOf(derived, cipherText)) },
    cipher: { function: "aes-128-ctr", params: { iv: digits(iv) }, message: digits(cipherText) },
  };
  return JSON.stringify({
    crypto,
    description: "",
    pubkey: digits(key.publicKey),
    path,
    uuid: randomUUID(),
    version: 4,
  });
}
