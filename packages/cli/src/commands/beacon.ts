import { type CheckpointSource, type NodeOptions, startBeaconNode } from "@cresset/node";
import type { Command } from "commander";
import { defineCommand, examples } from "../flags/define-command.ts";
import { inGroup, single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import { datadirOf, NETWORK_FLAGS, networkOf } from "../flags/network-flags.ts";
import { NODE_FLAGS, nodeOptionsOf } from "../flags/node-flags.ts";
import { checkpoint, httpUrl, path, stateId } from "../flags/parsers.ts";
import { createLogger } from "../logs/logger.ts";
import { type Lifetime, runUntilStopped } from "../run-until-stopped.ts";

export const BEACON_FLAGS = {
  ...NETWORK_FLAGS,
  ...inGroup("First state", {
    checkpointSyncUrl: single("URL", httpUrl, "Start from the finalized state of a Beacon API that you trust"),
    checkpointStateId: single(
      "ID",
      stateId,
      "Take another state from that API, final or not: justified, head, a slot or a state root",
    ),
    checkpointState: single("FILE", path, "Start from this state, as .ssz or .ssz_snappy"),
    checkpointBlock: single("FILE", path, "That state's latest block; without it, peers are asked"),
    resetToCheckpoint: toggle(
      "Take the checkpoint even if the data folder holds a chain, keeping the history before it",
    ),
    genesisStateUrl: single("URL", httpUrl, "The genesis state, from a Beacon API or a URL of the file"),
    wssCheckpoint: single("ROOT:EPOCH", checkpoint, "Stop unless the chain passes through this checkpoint"),
    allowInsecureGenesisSync: toggle("Start from a genesis that is older than the weak subjectivity period"),
    ignoreWsCheck: toggle("Start from a checkpoint or a database that is older than that period"),
  }),
  ...NODE_FLAGS,
} as const;

type Values = ValuesOf<typeof BEACON_FLAGS>;

function checkpointSource(values: Values): CheckpointSource | undefined {
  const { checkpointSyncUrl: url, checkpointStateId: stateId, checkpointState: state, checkpointBlock: block } = values;
  if (block !== undefined && state === undefined) throw new UsageError("--checkpoint-block needs --checkpoint-state");
  if (stateId !== undefined && url === undefined)
    throw new UsageError("--checkpoint-state-id needs --checkpoint-sync-url");
  if (url !== undefined && state !== undefined)
    throw new UsageError("Give only one of --checkpoint-sync-url and --checkpoint-state");
  if (state !== undefined) return { kind: "files", state, block };
  if (url !== undefined) return { kind: "url", url, stateId };
  if (values.resetToCheckpoint)
    throw new UsageError("--reset-to-checkpoint needs --checkpoint-sync-url or --checkpoint-state");
  return undefined;
}

export function beaconOptionsOf(
  values: Values,
): Omit<NodeOptions, Exclude<keyof Lifetime, "purgeDb" | "resetToCheckpoint">> {
  const network = networkOf(values, "mainnet");
  return {
    ...nodeOptionsOf(values),
    network,
    datadir: datadirOf(values, network),
    checkpoint: checkpointSource(values),
    resetToCheckpoint: values.resetToCheckpoint,
    genesisStateUrl: values.genesisStateUrl,
    allowInsecureGenesisSync: values.allowInsecureGenesisSync,
    ignoreWsCheck: values.ignoreWsCheck,
    trustedCheckpoint: values.wssCheckpoint,
  };
}

async function run(values: Values): Promise<void> {
  const options = beaconOptionsOf(values);
  await runUntilStopped(createLogger(values, process.stdout, "beacon"), (lifetime) =>
    startBeaconNode({ ...options, ...lifetime }),
  );
}

export function beaconCommand(): Command {
  return defineCommand("beacon", BEACON_FLAGS, run)
    .aliases(["bn", "beacon_node"])
    .summary("Run a beacon node")
    .description("Run a beacon node. The defaults are mainnet, and a data folder under ~/.cresset.")
    .addHelpText(
      "after",
      examples(
        [
          "Begin on Hoodi, beside an execution client",
          "cresset beacon --network hoodi --checkpoint-sync-url URL --http \\\n    --execution-endpoint http://127.0.0.1:8551 --execution-jwt jwt.hex",
        ],
        [
          "Take the flags from a file, and watch the validators that use the node",
          "cresset beacon --config beacon.yaml --validator-monitor-auto",
        ],
      ),
    );
}
