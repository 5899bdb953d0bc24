import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DEV_DEFAULTS, startDevNetwork } from "@cresset/node";
import { FORK_NAMES, PRESET_NAMES } from "@cresset/spec";
import type { Command } from "commander";
import { defineCommand } from "../flags/define-command.ts";
import { repeated, single, UsageError, type ValuesOf } from "../flags/flag.ts";
import { listenOptions, NODE_FLAGS, nodeOptionsOf } from "../flags/node-flags.ts";
import { forkEpoch, integer, oneOf } from "../flags/parsers.ts";
import { createLogger } from "../logging.ts";
import { runUntilStopped } from "../run-until-stopped.ts";

const FLAGS = {
  fork: single(
    "NAME",
    oneOf(FORK_NAMES),
    `The fork at genesis: ${FORK_NAMES.join(", ")} (default: ${DEV_DEFAULTS.fork})`,
  ),
  forkEpoch: repeated("NAME=EPOCH", forkEpoch, "Schedule a later fork; those between start with it"),
  preset: single("NAME", oneOf(PRESET_NAMES), `${PRESET_NAMES.join(", ")} (default: ${DEV_DEFAULTS.preset})`),
  validators: single("N", integer(1, 100_000), `How many validators there are (default: ${DEV_DEFAULTS.validators})`),
  slotMs: single("MS", integer(100, 600_000), `The length of a slot (default: ${DEV_DEFAULTS.slotMs})`),
  ...NODE_FLAGS,
} as const;

async function run(given: ValuesOf<typeof FLAGS>): Promise<void> {
  if (given.http === false) throw new UsageError("cresset dev cannot turn --http off: its validators use the API");
  const values = {
    ...given,
    http: true,
    metrics: given.metrics ?? true,
    listenAddress: given.listenAddress ?? ["127.0.0.1"],
  };
  const { fork, preset, validators, slotMs, forkEpoch: forkEpochs = [] } = values;
  const options = {
    ...nodeOptionsOf(values),
    http: listenOptions(values, "http"),
    chain: { fork, preset, validators, slotMs, forkEpochs: Object.fromEntries(forkEpochs) },
  };
  const datadir = values.datadir ?? mkdtempSync(join(tmpdir(), "cresset-dev-"));
  try {
    await runUntilStopped(createLogger(values), (lifetime) => startDevNetwork({ ...options, ...lifetime, datadir }));
  } finally {
    if (values.datadir === undefined) rmSync(datadir, { recursive: true, force: true });
  }
}

export function devCommand(): Command {
  return defineCommand("dev", FLAGS, run)
    .summary("Run a local network")
    .description(
      "Run a local network: a node, all of its validators and an embedded engine, on loopback, with the API and " +
        "metrics on. With --datadir it can be stopped and taken up again; without, it is removed at the end.",
    );
}
