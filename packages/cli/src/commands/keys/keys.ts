import { Command } from "commander";
import { examples } from "../../flags/define-command.ts";
import { createCommand, recoverCommand } from "./derive.ts";
import { exitCommand } from "./exit.ts";
import { exportHistoryCommand, importHistoryCommand } from "./history.ts";
import { importCommand } from "./import.ts";
import { listCommand } from "./list.ts";

export function keysCommand(): Command {
  const commands = [
    createCommand,
    recoverCommand,
    importCommand,
    listCommand,
    exitCommand,
    importHistoryCommand,
    exportHistoryCommand,
  ];
  const keys = new Command("keys").summary("Create, import, list and exit keys, and move their slashing history");
  for (const command of commands) keys.addCommand(command());
  return keys.addHelpText(
    "after",
    examples([
      "Move in from another client, which has been stopped",
      "cresset keys import-history --init-slashing-protection history.json\n  cresset keys import validator_keys/",
    ]),
  );
}
