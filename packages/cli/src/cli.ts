import { VERSION } from "@cresset/node";
import { describeError } from "@cresset/spec";
import { Command } from "commander";
import { beaconCommand } from "./commands/beacon.ts";
import { bootNodeCommand } from "./commands/boot-node.ts";
import { completionCommand } from "./commands/completion.ts";
import { dbCommand } from "./commands/db/db.ts";
import { devCommand } from "./commands/dev.ts";
import { doctorCommand } from "./commands/doctor.ts";
import { keysCommand } from "./commands/keys/keys.ts";
import { replayCommand } from "./commands/replay.ts";
import { validatorCommand } from "./commands/validator.ts";
import { examples, onOneLine } from "./flags/define-command.ts";
import { printable } from "./logs/text-line.ts";

/** These come from mistakes of ours, and a report of one needs its stack. */
function isOurFault(error: unknown): error is Error {
  return error instanceof TypeError || error instanceof ReferenceError;
}

export function commandTree(): Command {
  const program = new Command("cresset")
    .description("An Ethereum consensus client. Any flag can also come from --config FILE or a CRESSET_* variable.")
    .version(`cresset ${VERSION}`)
    .addCommand(beaconCommand())
    .addCommand(validatorCommand())
    .addCommand(doctorCommand())
    .addCommand(keysCommand())
    .addCommand(dbCommand())
    .addCommand(bootNodeCommand())
    .addCommand(devCommand())
    .addCommand(replayCommand())
    .addHelpText(
      "after",
      examples(["Try it on a local network", "cresset dev"], ["See a command's flags", "cresset beacon --help"]),
    );
  program.addCommand(completionCommand(program));
  for (const command of [program, ...program.commands]) command.configureOutput({ outputError: onOneLine });
  return program;
}

/** Gives the exit code. A failure is one message on standard error. */
export async function runCommandLine(argv: readonly string[]): Promise<number> {
  try {
    await commandTree().parseAsync(argv);
    return Number(process.exitCode ?? 0);
  } catch (error) {
    console.error(isOurFault(error) ? error.stack : `error: ${printable(describeError(error))}`);
    return 1;
  }
}
