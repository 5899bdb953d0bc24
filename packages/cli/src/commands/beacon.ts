import { homedir } from "node:os";
import { join } from "node:path";
import { type AnchorSource, startBeaconNode } from "@cresset/node";
import type { Command } from "commander";
import { defineCommand } from "../flags/define-command.ts";
import { single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import { NETWORK_FLAGS, networkOf } from "../flags/network-flags.ts";
import { NODE_FLAGS, nodeOptionsOf } from "../flags/node-flags.ts";
import { checkpoint, httpUrl, path } from "../flags/parsers.ts";
import { createLogger } from "../logging.ts";
import { runUntilStopped } from "../run-until-stopped.ts";

const FLAGS = {
  ...NETWORK_FLAGS,
  checkpointSyncUrl: single("URL", httpUrl, "Start from the finalized state of a Beacon API that you trust"),
  checkpointState: single("FILE", path, "Start from this state, as .ssz or .ssz_snappy"),
  checkpointBlock: single("FILE", path, "That state's latest block; not needed for genesis"),
  genesisStateUrl: single("URL", httpUrl, "Start from the genesis state of a Beacon API, or from a URL of the file"),
  wssCheckpoint: single("ROOT:EPOCH", checkpoint, "Stop unless the chain passes through this checkpoint"),
  allowInsecureGenesisSync: toggle("Start from a genesis that is older than the weak subjectivity period"),
  ignoreWsCheck: toggle("Start from a checkpoint or a database that is older than that period"),
  ...NODE_FLAGS,
} as const;

type Values = ValuesOf<typeof FLAGS>;

function anchorSource({
  checkpointSyncUrl,
  checkpointState,
  checkpointBlock,
  genesisStateUrl,
}: Values): AnchorSource | undefined {
  if (checkpointBlock !== undefined && checkpointState === undefined)
    throw new UsageError("--checkpoint-block needs --checkpoint-state");
  if ([checkpointSyncUrl, checkpointState, genesisStateUrl].filter((source) => source !== undefined).length > 1) {
    throw new UsageError("Give only one of --checkpoint-sync-url, --checkpoint-state and --genesis-state-url");
  }
  if (checkpointState !== undefined) return { kind: "files", state: checkpointState, block: checkpointBlock };
  if (checkpointSyncUrl !== undefined) return { kind: "checkpoint url", url: checkpointSyncUrl };
  return genesisStateUrl && { kind: "genesis url", url: genesisStateUrl };
}

/** A network folder's own name for itself is text from outside, and may be a built-in network's too. */
function defaultDatadir(name: string, isBuiltIn: boolean): string {
  return join(homedir(), ".cresset", isBuiltIn ? name : `custom-${name.replace(/[^\w-]/g, "_")}`);
}

async function run(values: Values): Promise<void> {
  const network = networkOf(values, "mainnet");
  const options = {
    ...nodeOptionsOf(values),
    network,
    datadir: values.datadir ?? defaultDatadir(network.name, values.testnetDir === undefined),
    anchor: anchorSource(values),
    allowInsecureGenesisSync: values.allowInsecureGenesisSync,
    ignoreWsCheck: values.ignoreWsCheck,
    trustedCheckpoint: values.wssCheckpoint,
  };
  await runUntilStopped(createLogger(values), (lifetime) => startBeaconNode({ ...options, ...lifetime }));
}

export function beaconCommand(): Command {
  return defineCommand("beacon", FLAGS, run)
    .aliases(["bn", "beacon_node"])
    .summary("Run a beacon node")
    .description("Run a beacon node. The defaults are mainnet, and a data folder under ~/.cresset.");
}
