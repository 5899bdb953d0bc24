import { type CheckResult, configurationFinding, type DoctorOptions, resultOf, runDoctor } from "@cresset/node";
import { systemClock } from "@cresset/spec";
import type { Command } from "commander";
import { pino } from "pino";
import { defineCommand, examples } from "../flags/define-command.ts";
import { inGroup, type Parser, single, toggle, type ValuesOf } from "../flags/flag.ts";
import { SOURCE_FLAGS } from "../flags/key-flags.ts";
import { logFileOptionsOf } from "../flags/log-flags.ts";
import { path, port, text } from "../flags/parsers.ts";
import { painted, printable, showsColour } from "../logs/text-line.ts";
import { BEACON_FLAGS, beaconOptionsOf } from "./beacon.ts";

const NTP_PORT = 123;
const EXIT_CODES = { ok: 0, error: 1, warning: 2 } as const;
const COLOURS = { ok: 32, skipped: 90, warning: 33, error: 31 } as const;
const [STATUS_WIDTH, NAME_WIDTH] = [9, 15];

const server: Parser<DoctorOptions["ntpServer"]> = (value) => {
  const [, bracketed, named, number] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(value) ?? [];
  return { host: bracketed ?? named ?? text(value), port: number === undefined ? NTP_PORT : port(number) };
};

const FLAGS = {
  ...inGroup("The doctor's own", {
    json: toggle("Print one JSON object"),
    ntpServer: single("HOST", server, "Compare the clock with this time server's"),
    ...SOURCE_FLAGS,
    proposerSettingsFile: single("FILE", path, "The validator client's settings for each key"),
  }),
  ...BEACON_FLAGS,
  suggestedFeeRecipient: { ...BEACON_FLAGS.suggestedFeeRecipient, read: single("", text, "").read },
} as const;

function lines({ name, status, note = "", findings }: CheckResult): string[] {
  const mark = status.padEnd(STATUS_WIDTH);
  const start =
    (showsColour(process.stdout) ? painted(mark, COLOURS[status]) : mark) + name.replace("_", " ").padEnd(NAME_WIDTH);
  const [first = note, ...rest] = findings.flatMap(({ problem, advice }) => [`${problem}.`, `→ ${advice}.`]);
  return [start + printable(first), ...rest.map((line) => " ".repeat(STATUS_WIDTH + NAME_WIDTH) + printable(line))];
}

function report(checks: readonly CheckResult[], asJson: boolean): void {
  const count = (severity: string): number =>
    checks.flatMap(({ findings }) => findings).filter((each) => each.severity === severity).length;
  const status = count("error") > 0 ? "error" : count("warning") > 0 ? "warning" : "ok";
  const summary = status === "ok" ? "Nothing is wrong." : `Errors: ${count("error")}. Warnings: ${count("warning")}.`;
  console.log(asJson ? JSON.stringify({ status, checks }) : [...checks.flatMap(lines), "", summary].join("\n"));
  process.exitCode = EXIT_CODES[status];
}

async function run({ suggestedFeeRecipient: feeRecipientText, ...values }: ValuesOf<typeof FLAGS>): Promise<void> {
  logFileOptionsOf(values, "");
  const { ntpServer, proposerSettingsFile } = values;
  const own = { keys: values, feeRecipientText, ntpServer, proposerSettingsFile };
  const options = { ...beaconOptionsOf(values), ...own, clock: systemClock, logger: pino({ level: "silent" }) };
  report(await runDoctor(options), values.json ?? false);
}

export function doctorCommand(): Command {
  return defineCommand("doctor", FLAGS, run, (error, isGiven) =>
    report([resultOf("configuration", { findings: [configurationFinding(error)], note: "" })], isGiven("json")),
  )
    .summary("Check a set-up, and say how to mend it")
    .description(
      "Check a stopped or running node. Give it the node's own flags, and run it as the node's user. It exits with 0 if nothing is wrong, 1 for errors and 2 for warnings alone.",
    )
    .addHelpText(
      "after",
      examples(
        ["Check what a node's file of flags describes", "cresset doctor --config beacon.yaml"],
        [
          "Compare the clock too, and report for a script",
          "cresset doctor --config beacon.yaml --ntp-server pool.ntp.org --json",
        ],
      ),
    );
}
