import { resolve } from "node:path";
import { type Hex, toHex } from "@cresset/crypto";
import { FileError } from "@cresset/spec";
import {
  adviceOn,
  Choices,
  KeyInventory,
  type Layout,
  NEVER,
  readKeyFolder,
  realDisk,
  storeKeystore,
} from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand } from "../../flags/define-command.ts";
import { single, UsageError, type ValuesOf } from "../../flags/flag.ts";
import { INIT_SLASHING_PROTECTION, PLACE_FLAGS, type Place, placeOf, SOURCE_FLAGS } from "../../flags/key-flags.ts";
import { path } from "../../flags/parsers.ts";
import { printable } from "../../logs/text-line.ts";
import { keystorePasswordPrompt } from "../../prompts.ts";
import { importHistory, openProtection } from "./history.ts";
import { unlockerWithProgress, withLockedFolder } from "./key-work.ts";

const FLAGS = {
  ...PLACE_FLAGS,
  secretsDir: SOURCE_FLAGS.secretsDir,
  passwordFile: SOURCE_FLAGS.passwordFile,
  history: single("FILE", path, "Their slashing history, which is imported first"),
  initSlashingProtection: INIT_SLASHING_PROTECTION,
} as const;

async function importKeys(values: ValuesOf<typeof FLAGS>, place: Place, layout: Layout, source: string): Promise<void> {
  const secrets = [values.secretsDir ?? resolve(source, "../secrets")];
  const { keystores, definitions, foreignHistory, problems } = readKeyFolder({ ...values, keys: source, secrets });
  if (keystores.length === 0) throw problems.at(0) ?? new FileError(source, "there is no keystore here");
  if (values.history !== undefined) await importHistory(place, layout, values.history, values.initSlashingProtection);
  const typed = keystores.some(({ password }) => password === undefined) ? await keystorePasswordPrompt()?.() : "";
  if (typed === undefined) throw new UsageError("The keystores need a password: give --password-file or --secrets-dir");

  const sealed = keystores.map((found) => ({ ...found, password: found.password ?? typed }));
  const keys = await unlockerWithProgress().unlock(sealed);
  const [protection, choices] = [await openProtection(place, layout), await Choices.open(realDisk, layout.choices)];
  const present = new Set(new KeyInventory(layout, {}, choices).keystores.map(({ name }) => name));
  const failures = problems.map(({ message }) => message);
  const imported: Hex[] = [];
  for (const [at, key] of keys.entries()) {
    if (typeof key === "string") {
      failures.push(`${sealed[at].path}: ${key}`);
      continue;
    }
    const name = toHex(key.publicKey);
    const importedAt = protection?.marksOf(name)?.importedAt ?? NEVER;
    if (definitions.get(name)?.isEnabled === false) console.log(`${name} is disabled, and was left out`);
    else if (present.has(name) && !choices.all.get(name)?.isDeleted) console.log(`${name} is there already`);
    else if (foreignHistory !== undefined && importedAt < foreignHistory.writtenAt) {
      // The copy would no longer lie beside the database that holds it back.
      failures.push(adviceOn(foreignHistory, place.placeFlags));
    } else {
      await storeKeystore(realDisk, layout, name, sealed[at]);
      present.add(name);
      imported.push(name);
    }
  }
  await choices.change(
    imported.filter((name) => choices.all.get(name)?.isDeleted),
    () => ({}),
  );
  console.log(`Imported ${imported.length} keys into ${layout.keys}.`);
  const [first, ...others] = new Set(failures);
  for (const failure of others) console.error(`error: ${printable(failure)}`);
  if (first !== undefined) throw new UsageError(first);
}

export function importCommand(): Command {
  return defineCommand("import", FLAGS, (values, [source]) => {
    if (values.initSlashingProtection && values.history === undefined) {
      throw new UsageError("--init-slashing-protection needs --history here");
    }
    const place = placeOf(values);
    return withLockedFolder(place, (layout) => importKeys(values, place, layout, source));
  })
    .argument("<PATH>", "A keystore, or a folder of them")
    .description("Copy keystores and their passwords into the data folder");
}
