// The real `cresset validator`, with the keys of the node's own validators.
import { type ChildProcess, spawn } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createKeystore, type Kdf, KdfPool, standardKdf } from "@cresset/crypto";
import { CRESSET } from "../bench-chain.ts";
import { clockSetTo } from "../bench-storage-node.ts";
import { keyOfSum } from "./signing.ts";

/** Gives the client's flags for them. Their scrypt is cheap, and they share its salt. */
export async function writeKeys(folder: string, validators: readonly number[]): Promise<string[]> {
  const [pool, password] = [new KdfPool(), "benchmark"];
  const kdf: Kdf = { ...standardKdf(), name: "scrypt", n: 2 ** 9 };
  const derived = await pool.derive(kdf, Buffer.from(password));
  await pool.close();
  mkdirSync(join(folder, "keys"));
  for (const index of validators) {
    const text = await createKeystore(keyOfSum([index]), { password, path: "", kdf }, async () => derived);
    writeFileSync(join(folder, "keys", `keystore-${index}.json`), text);
  }
  writeFileSync(join(folder, "password"), password, { mode: 0o600 });
  const data = ["--datadir", join(folder, "validator"), "--init-slashing-protection"];
  return [...data, "--validators-dir", join(folder, "keys"), "--password-file", join(folder, "password")];
}

export function startValidators(flags: readonly string[], now: number): ChildProcess {
  const rest = ["--suggested-fee-recipient", `0x${"fe".repeat(20)}`, "--debug-level", "warn"];
  return spawn(process.execPath, [...clockSetTo(now), CRESSET, "validator", ...flags, ...rest], { stdio: "inherit" });
}
