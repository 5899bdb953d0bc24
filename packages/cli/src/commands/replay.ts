import { toHex } from "@cresset/crypto";
import { type ReplayReport, replayBlocks } from "@cresset/node";
import type { SignedBlock } from "@cresset/spec";
import type { Command } from "commander";
import { defineCommand, examples } from "../flags/define-command.ts";
import { single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import { NETWORK_FLAGS, networkOf } from "../flags/network-flags.ts";
import { path } from "../flags/parsers.ts";
import { printable } from "../logs/text-line.ts";

const FLAGS = {
  ...NETWORK_FLAGS,
  state: single("FILE", path, "The state to begin with, as .ssz or .ssz_snappy"),
  json: toggle("Print only the final root and the timings, as one JSON object"),
} as const;

function printBlock({ message }: SignedBlock): void {
  console.log(`slot ${message.slot}  state root ${toHex(message.stateRoot)}`);
}

function printReport(report: ReplayReport): void {
  console.log();
  for (const [key, value] of Object.entries(report)) console.log(`${key.padEnd(14)} ${value ?? "-"}`);
}

async function run(values: ValuesOf<typeof FLAGS>, blockPaths: string[]): Promise<void> {
  const network = networkOf(values);
  if (values.state === undefined) throw new UsageError("Give the state to begin with: --state FILE");
  const onBlock = values.json ? undefined : printBlock;
  const report = await replayBlocks({ network, statePath: values.state, blockPaths, onBlock });
  for (const warning of network.warnings) console.error(`warning: ${printable(warning)}`);
  if (values.json) console.log(JSON.stringify(report));
  else printReport(report);
}

export function replayCommand(): Command {
  return defineCommand("replay", FLAGS, run)
    .argument("<BLOCKS...>", "Signed blocks as .ssz or .ssz_snappy files, or folders of them")
    .summary("Apply blocks to a state offline")
    .description(
      "Apply blocks to a state in slot order, checking every signature and state root. Payloads and blobs are taken as given.",
    )
    .addHelpText(
      "after",
      examples(["Check a folder of blocks", "cresset replay --network mainnet --state state.ssz blocks/"]),
    );
}
