import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createKeystore, interopSecretKey, toHex } from "@cresset/crypto";
import { deriveKey } from "../../crypto/src/keys/kdf.ts";
import { scratchFolder } from "./processes.ts";

export const KEYS = Array.from({ length: 16 }, (_, index) => interopSecretKey(index));
export const NAMES = KEYS.map((key) => toHex(key.publicKey));
const QUICK_KDF = { name: "pbkdf2", c: 2, salt: new Uint8Array(8) };

export const keystoreOf = (index) =>
  createKeystore(KEYS[index], { password: `pass ${index}`, path: "m/1", kdf: QUICK_KDF }, async (...given) =>
    deriveKey(...given),
  );

export async function lighthouseFolder(indices) {
  const [keys, secrets] = ["keys", "passwords"].map((name) => join(scratchFolder(), name));
  mkdirSync(secrets);
  for (const index of indices) {
    mkdirSync(join(keys, NAMES[index]), { recursive: true });
    writeFileSync(join(keys, NAMES[index], "voting-keystore.json"), await keystoreOf(index));
    writeFileSync(join(secrets, NAMES[index]), Buffer.from(`\ufeffpass ${index}\r\n`, index % 2 ? "utf16le" : "utf8"));
  }
  return { keys, secrets, flags: ["--validators-dir", keys, "--secrets-dir", secrets] };
}
