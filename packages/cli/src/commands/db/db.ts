import {
  checkDatabase,
  compactDatabase,
  exportEras,
  importEras,
  inspectDatabase,
  pruneDatabase,
  repairDatabase,
} from "@cresset/node";
import { Command } from "commander";
import { defineCommand, examples } from "../../flags/define-command.ts";
import { single, toggle, UsageError } from "../../flags/flag.ts";
import { engineOptions } from "../../flags/node-flags.ts";
import { integer, path } from "../../flags/parsers.ts";
import { RETENTION_FLAGS, retentionOf } from "../../flags/storage-flags.ts";
import { DB_FLAGS, databaseOptionsOf, ENGINE_FLAGS } from "./db-flags.ts";
import { formatRuns, print, printInspection, printSavings, printSome } from "./reports.ts";

function inspectCommand(): Command {
  return defineCommand("inspect", { ...DB_FLAGS, json: toggle("Print one JSON object") }, async (values) => {
    const inspection = await inspectDatabase(await databaseOptionsOf(values));
    if (values.json) console.log(JSON.stringify(inspection));
    else printInspection(inspection);
  }).description("Show the sizes and ranges of what is stored, by kind");
}

function checkCommand(): Command {
  return defineCommand("check", DB_FLAGS, async (values) => {
    const faults = await checkDatabase(await databaseOptionsOf(values));
    printSome(faults);
    if (faults.length > 0)
      throw new Error("The database is damaged. A running node mends it, as does cresset db repair");
    print("The database is whole.");
  }).description("Read everything and check every checksum. It changes nothing, and fails if it finds damage");
}

function repairCommand(): Command {
  return defineCommand("repair", DB_FLAGS, async (values) => {
    const { found, awaited } = await repairDatabase(await databaseOptionsOf(values));
    printSome(found);
    if (awaited.length === 0)
      return print(found.length === 0 ? "The database is whole." : "All of it has been mended.");
    const slots = formatRuns([...new Set(awaited.map(({ slot }) => slot))].reverse());
    print(`The rest is mended, but data of these slots can come only from peers: ${slots}`);
    print("Start the node, and it fetches them by itself: cresset beacon");
  }).description("Mend all that can be mended without peers. It never touches keys or slashing history");
}

function pruneCommand(): Command {
  return defineCommand("prune", { ...DB_FLAGS, ...RETENTION_FLAGS, ...ENGINE_FLAGS }, async (values) => {
    const options = { ...(await databaseOptionsOf(values)), engine: engineOptions(values) };
    printSavings(await pruneDatabase({ ...options, retention: retentionOf(values) }));
  }).description(
    "Drop at once what a running node drops in small steps. Transactions go only with an execution client",
  );
}

function compactCommand(): Command {
  return defineCommand("compact", DB_FLAGS, async (values) => {
    printSavings(await compactDatabase(await databaseOptionsOf(values)));
  }).description("Give back the space of replaced and deleted records");
}

function importCommand(): Command {
  const resetToNewest = toggle(
    "Go on from the newest era's state, as from a checkpoint, even if the folder holds a chain",
  );
  return defineCommand("import", { ...DB_FLAGS, ...ENGINE_FLAGS, resetToNewest }, async (values, operands) => {
    const options = { ...(await databaseOptionsOf(values)), engine: engineOptions(values) };
    const report = await importEras(options, operands.map(path), values.resetToNewest ?? false);
    if (report.anchorSlot !== undefined)
      print(`The chain begins at the files' state of slot ${report.anchorSlot}, on trust.`);
    if (report.eras.length > 0) print(`Imported eras ${formatRuns(report.eras)}, with ${report.newBlocks} new blocks.`);
    if (report.skippedEras.length === 0) return;
    throw new Error(
      `Eras ${formatRuns(report.skippedEras)} end after what this chain has finalized, so nothing vouches for them. ` +
        "Let the node sync first, or trust them with --reset-to-newest",
    );
  })
    .argument("<PATH...>", "Era files, or folders of them")
    .description("Check era files against the chain and add their blocks. An empty data folder begins from the newest");
}

function exportCommand(): Command {
  const era = integer(0, 2 ** 32);
  const range = {
    firstEra: single("N", era, "The first era (default: 0)"),
    lastEra: single("N", era, "The last era (default: the newest final one)"),
  };
  return defineCommand("export", { ...DB_FLAGS, ...ENGINE_FLAGS, ...range }, async (values, [folder]) => {
    const { firstEra, lastEra } = values;
    if ((firstEra ?? 0) > (lastEra ?? Infinity)) throw new UsageError("--first-era lies after --last-era");
    const options = { ...(await databaseOptionsOf(values)), engine: engineOptions(values) };
    const { files, skippedEras } = await exportEras(options, path(folder), firstEra, lastEra);
    print(`Wrote ${files.length} era files to ${folder}.`);
    if (skippedEras.length === 0) return;
    const lack = `Eras ${formatRuns(skippedEras)} need blocks or states that this database lacks. A node with --archive has all`;
    if (files.length === 0 || firstEra !== undefined) throw new Error(lack);
    print(`${lack}.`);
  })
    .argument("<FOLDER>", "Where the files go")
    .description("Write the finalized history as era files");
}

export function dbCommand(): Command {
  const commands = [
    inspectCommand,
    checkCommand,
    repairCommand,
    pruneCommand,
    compactCommand,
    importCommand,
    exportCommand,
  ];
  const db = new Command("db").summary(
    "Inspect, check, repair, prune and compact a stopped node's database, and move era files",
  );
  for (const command of commands) db.addCommand(command());
  return db.addHelpText(
    "after",
    examples([
      "See what a stopped node holds, and read all of it",
      "cresset db inspect --network hoodi && cresset db check --network hoodi",
    ]),
  );
}
