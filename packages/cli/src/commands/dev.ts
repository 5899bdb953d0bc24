import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DEV_DEFAULTS, type DevOptions, startDevNetwork } from "@cresset/node";
import { FORK_NAMES, PRESET_NAMES } from "@cresset/spec";
import type { Command } from "commander";
import { defineCommand, examples } from "../flags/define-command.ts";
import { flagName, inGroup, repeated, single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import { listenOptions, NODE_FLAGS, nodeOptionsOf } from "../flags/node-flags.ts";
import { blobLimit, forkEpoch, integer, keyRange, oneOf, path } from "../flags/parsers.ts";
import { createLogger } from "../logs/logger.ts";
import { runUntilStopped } from "../run-until-stopped.ts";

const CHAIN_FLAGS = inGroup("A new network", {
  fork: single(
    "NAME",
    oneOf(FORK_NAMES),
    `The fork at genesis: ${FORK_NAMES.join(", ")} (default: ${DEV_DEFAULTS.fork})`,
  ),
  forkEpoch: repeated("NAME=EPOCH", forkEpoch, "Schedule a later fork; those between start with it"),
  blobLimit: repeated("EPOCH=BLOBS", blobLimit, "Schedule a change of the most blobs that a block may have"),
  executionGenesis: single("FILE", path, "Write a genesis for the execution client, with the accounts in this one"),
  preset: single("NAME", oneOf(PRESET_NAMES), `${PRESET_NAMES.join(", ")} (default: ${DEV_DEFAULTS.preset})`),
  validators: single("N", integer(1, 100_000), `How many validators there are (default: ${DEV_DEFAULTS.validators})`),
  slotMs: single("MS", integer(100, 600_000), `The length of a slot (default: ${DEV_DEFAULTS.slotMs})`),
});

const FLAGS = {
  ...CHAIN_FLAGS,
  ...inGroup("This node's part", {
    testnetDir: single("DIR", path, "Join the network in this folder instead of making one"),
    keys: single("FIRST..LAST", keyRange, "The validators to run, both ends included (default: all of a new network)"),
    externalValidators: toggle(
      "Run no validators, and leave all of the interop keys to a validator client of your own",
    ),
    blobs: single("N", integer(0, 4096), "How many blobs the embedded engine puts in each payload (default: 0)"),
  }),
  ...NODE_FLAGS,
} as const;

function chainOf(values: ValuesOf<typeof FLAGS>): DevOptions["chain"] {
  const {
    fork,
    preset,
    validators,
    slotMs,
    forkEpoch: forkEpochs = [],
    blobLimit: blobLimits,
    executionGenesis,
    testnetDir,
  } = values;
  if (testnetDir === undefined) {
    return {
      fork,
      preset,
      validators,
      slotMs,
      forkEpochs: Object.fromEntries(forkEpochs),
      blobLimits,
      executionGenesis,
    };
  }
  const idle = Object.entries(values).find(([key, value]) => key in CHAIN_FLAGS && value !== undefined);
  if (idle !== undefined)
    throw new UsageError(`--${flagName(idle[0])} is for a new network, not for one in --testnet-dir`);
  // Two nodes with the same keys would get them slashed.
  if (values.keys === undefined && !values.externalValidators)
    throw new UsageError("--testnet-dir needs --keys, with a range that no other node runs, or --external-validators");
  return { testnetDir };
}

async function run(given: ValuesOf<typeof FLAGS>): Promise<void> {
  if (given.http === false) throw new UsageError("cresset dev cannot turn --http off: its validators use the API");
  if (given.externalValidators && given.keys !== undefined) {
    throw new UsageError("--external-validators leaves all keys to another client, so it cannot go with --keys");
  }
  const values = {
    ...given,
    http: true,
    metrics: given.metrics ?? true,
    validatorMonitorAuto: given.validatorMonitorAuto ?? true,
    // Whoever joins a new network has only this node to get its columns from.
    supernode: given.supernode ?? (given.testnetDir === undefined && !given.semiSupernode),
    listenAddress: given.listenAddress ?? ["127.0.0.1"],
  };
  const options = {
    ...nodeOptionsOf(values),
    http: listenOptions(values, "http"),
    chain: chainOf(values),
    keys: values.externalValidators ? ("none" as const) : values.keys,
    embeddedBlobs: values.blobs,
  };
  if (values.blobs && options.engine !== undefined) {
    throw new UsageError("--blobs is for the embedded engine. With --execution-endpoint, send blob transactions to it");
  }
  const datadir = values.datadir ?? mkdtempSync(join(tmpdir(), "cresset-dev-"));
  try {
    await runUntilStopped(createLogger(values, process.stdout, "dev"), (lifetime) =>
      startDevNetwork({ ...options, ...lifetime, datadir }),
    );
  } finally {
    if (values.datadir === undefined) rmSync(datadir, { recursive: true, force: true });
  }
}

export function devCommand(): Command {
  return defineCommand("dev", FLAGS, run)
    .summary("Run a local network")
    .description(
      "Run a local network: a node, all of its validators and an embedded engine, on loopback, with the API, the " +
        "validator monitor and metrics on. With --datadir it can be stopped and taken up again; without, it is removed at the end.",
    )
    .addHelpText(
      "after",
      examples(
        ["Watch it at http://127.0.0.1:5052", "cresset dev"],
        ["Cross into Gloas, with blobs", "cresset dev --fork-epoch gloas=2 --blobs 2"],
      ),
    );
}
