import { existsSync } from "node:fs";
import { knownGenesis } from "@cresset/node";
import { describeError, FileError, readTextFile } from "@cresset/spec";
import {
  formatInterchange,
  type Interchange,
  type Layout,
  missingDatabase,
  parseInterchange,
  parsePublicKey,
  realDisk,
  SlashingProtection,
} from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand } from "../../flags/define-command.ts";
import { repeated, UsageError } from "../../flags/flag.ts";
import { INIT_SLASHING_PROTECTION, PLACE_FLAGS, type Place, placeOf } from "../../flags/key-flags.ts";
import { withLockedFolder } from "./key-work.ts";

/** About the longest text that Node can hold. */
const MAX_HISTORY_BYTES = 500 * 1024 * 1024;

function readHistory(path: string): Interchange {
  const text = readTextFile(path, MAX_HISTORY_BYTES);
  try {
    return parseInterchange(text);
  } catch (error) {
    throw new FileError(path, `this is no slashing history of EIP-3076: ${describeError(error)}`);
  }
}

/** Gives nothing if there is no database. */
export async function openProtection({ network }: Place, layout: Layout): Promise<SlashingProtection | undefined> {
  const protection = await SlashingProtection.open(realDisk, layout.history);
  protection?.requireChain(knownGenesis(network).genesisValidatorsRoot ?? protection.genesisValidatorsRoot);
  return protection;
}

/** The caller holds the folder's lock. */
export async function importHistory(place: Place, layout: Layout, path: string, mayCreate = false): Promise<void> {
  const history = readHistory(path);
  const existing = await openProtection(place, layout);
  if (existing === undefined && !mayCreate) throw missingDatabase(layout.history);
  const root = knownGenesis(place.network).genesisValidatorsRoot ?? history.genesisValidatorsRoot;
  try {
    // An empty database that a refused file left behind would pass for protection.
    SlashingProtection.checkHistory(history, existing?.genesisValidatorsRoot ?? root);
  } catch (error) {
    throw new FileError(path, describeError(error));
  }
  const protection = existing ?? (await SlashingProtection.create(realDisk, layout.history, root));
  await protection.import(history).finally(() => protection.close());
  console.log(`Imported the slashing history of ${history.history.size} keys.`);
}

export function importHistoryCommand(): Command {
  const flags = { ...PLACE_FLAGS, initSlashingProtection: INIT_SLASHING_PROTECTION };
  return defineCommand("import-history", flags, (values, [file]) => {
    const place = placeOf(values);
    return withLockedFolder(place, (layout) => importHistory(place, layout, file, values.initSlashingProtection));
  })
    .argument("<FILE>", "In the interchange format of EIP-3076")
    .description("Import slashing history. It never lowers protection");
}

export function exportHistoryCommand(): Command {
  const flags = { ...PLACE_FLAGS, pubkeys: repeated("KEY", parsePublicKey, "Only these keys (default: all)") };
  return defineCommand("export-history", flags, (values, [file]) => {
    const place = placeOf(values);
    if (existsSync(file)) throw new FileError(file, "it exists already. Name a new file");
    return withLockedFolder(place, async (layout) => {
      const protection = await openProtection(place, layout);
      if (protection === undefined) throw new FileError(layout.history, "there is no slashing protection database");
      const unknown = values.pubkeys?.find((key) => protection.marksOf(key) === undefined);
      if (unknown !== undefined) throw new UsageError(`--pubkeys: the database has no history of ${unknown}`);
      const history = protection.export(values.pubkeys);
      await realDisk.replace(file, formatInterchange(history));
      console.log(`Exported the slashing history of ${history.history.size} keys to ${file}.`);
    });
  })
    .argument("<FILE>", "A new file")
    .description("Export slashing history in the interchange format of EIP-3076");
}
