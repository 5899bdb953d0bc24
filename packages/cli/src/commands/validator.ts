import { BlockList, isIP } from "node:net";
import type { ListenOptions } from "@cresset/api";
import { startValidatorProcess } from "@cresset/node";
import {
  BROADCAST_TOPICS,
  type BroadcastTopic,
  parseAmount,
  parseGasLimit,
  parseGraffiti,
  parsePayee,
} from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand, examples } from "../flags/define-command.ts";
import { flagName, inGroup, repeated, single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import {
  BEACON_NODES,
  beaconNodesOf,
  INIT_SLASHING_PROTECTION,
  PLACE_FLAGS,
  placeOf,
  SOURCE_FLAGS,
} from "../flags/key-flags.ts";
import { LOG_FILE_FLAGS, LOG_FLAGS } from "../flags/log-flags.ts";
import { NODE_FLAGS, serverOptions } from "../flags/node-flags.ts";
import { httpUrl, integer, oneOf, path, port } from "../flags/parsers.ts";
import { REMOTE_FLAGS, remoteMonitoringOf } from "../flags/watch-flags.ts";
import { createLogger } from "../logs/logger.ts";
import { keystorePasswordPrompt } from "../prompts.ts";
import { runUntilStopped } from "../run-until-stopped.ts";

const PORTS = { http: 5062, metrics: 5064 } as const;

const FLAGS = {
  ...PLACE_FLAGS,
  ...SOURCE_FLAGS,
  ...inGroup("Keys", {
    web3signerUrl: single("URL", httpUrl, "A remote signer, all of whose keys are used"),
    initSlashingProtection: INIT_SLASHING_PROTECTION,
    enableDoppelgangerProtection: toggle("Keep a new key silent for two epochs, and for good if it signs elsewhere"),
    trustClock: toggle("Sign even if the chain's last block is over 15 minutes old at the start"),
  }),
  ...inGroup("Beacon nodes", {
    beaconNodes: BEACON_NODES,
    quorum: single("N", integer(1, 64), "Sign a vote only if N nodes agree on its source and target"),
    broadcast: repeated(
      "TOPIC",
      oneOf([...BROADCAST_TOPICS, "none"] as const),
      `What to send to every node: ${BROADCAST_TOPICS.join(", ")} or none (default: subscriptions)`,
    ),
    distributed: toggle("Work behind the middleware of a distributed validator"),
  }),
  ...inGroup("Blocks", {
    suggestedFeeRecipient: single("ADDRESS", parsePayee, "Gets the fees of keys that name no other"),
    gasLimit: single("GAS", parseGasLimit, "The gas limit to aim for (default: the network's schedule, else 60000000)"),
    graffiti: single("TEXT", parseGraffiti, "Up to 32 bytes for our blocks (default: the node's)"),
    builderProposals: toggle("Take builders' payloads when they pay more"),
    builderBoostFactor: single("PERCENT", parseAmount, "What a builder's bid counts for (default: 100)"),
    proposerSettingsFile: single("FILE", path, "Fee recipient, gas limit, graffiti and builder for each key"),
  }),
  ...inGroup("Serving", {
    http: toggle("Serve the Keymanager API"),
    httpAddress: NODE_FLAGS.httpAddress,
    httpPort: single("PORT", port, `Its port (default: ${PORTS.http})`),
    httpAllowOrigin: NODE_FLAGS.httpAllowOrigin,
    httpTokenPath: single("FILE", path, "Its bearer token (default: made in the data folder)"),
    unencryptedHttpTransport: toggle("Allow an --http-address beyond loopback, although nothing is encrypted"),
    metrics: NODE_FLAGS.metrics,
    metricsAddress: NODE_FLAGS.metricsAddress,
    metricsPort: single("PORT", port, `Its port (default: ${PORTS.metrics})`),
    metricsAllowOrigin: NODE_FLAGS.metricsAllowOrigin,
  }),
  ...REMOTE_FLAGS,
  ...LOG_FLAGS,
  ...LOG_FILE_FLAGS,
} as const;

type Values = ValuesOf<typeof FLAGS>;

function isLoopback(address: string): boolean {
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  const family = isIP(address);
  return family === 0 ? address.toLowerCase() === "localhost" : loopback.check(address, family === 6 ? "ipv6" : "ipv4");
}

function httpOf(values: Values): (ListenOptions & { tokenPath?: string }) | undefined {
  const http = serverOptions(values, "http", PORTS.http);
  const idle = (["httpTokenPath", "unencryptedHttpTransport"] as const).find((key) => values[key]);
  if (idle !== undefined && values.http === undefined) throw new UsageError(`--${flagName(idle)} needs --http`);
  if (http !== undefined && !isLoopback(http.address) && !values.unencryptedHttpTransport) {
    throw new UsageError(
      "--http-address is beyond loopback, where keys and the token would travel unencrypted: " +
        "give --unencrypted-http-transport to accept that",
    );
  }
  return http && { ...http, tokenPath: values.httpTokenPath };
}

function checkQuorum(quorum: number | undefined, nodes: number): void {
  if (quorum === undefined || (2 * quorum > nodes && quorum <= nodes)) return;
  const range = `${Math.floor(nodes / 2) + 1} to ${nodes}`;
  throw new UsageError(`--quorum must be more than half of the ${nodes} --beacon-nodes, and at most all: ${range}`);
}

function broadcastOf({ broadcast }: Values): BroadcastTopic[] | undefined {
  const topics = broadcast?.filter((topic) => topic !== "none");
  if (topics?.length && broadcast?.includes("none")) throw new UsageError("--broadcast takes topics or none, not both");
  return topics;
}

async function run(values: Values): Promise<void> {
  const beaconNodes = beaconNodesOf(values.beaconNodes);
  checkQuorum(values.quorum, beaconNodes.length);
  const options = {
    ...placeOf(values),
    sources: values,
    beaconNodes,
    quorum: values.quorum,
    broadcast: broadcastOf(values),
    initSlashingProtection: values.initSlashingProtection,
    watchesForDoppelgangers: values.enableDoppelgangerProtection,
    isDistributed: values.distributed,
    trustsClock: values.trustClock,
    defaults: {
      feeRecipient: values.suggestedFeeRecipient,
      gasLimit: values.gasLimit,
      graffiti: values.graffiti,
      builder: values.builderProposals,
      builderBoostFactor: values.builderBoostFactor,
    },
    settingsFile: values.proposerSettingsFile,
    signerUrl: values.web3signerUrl?.href,
    http: httpOf(values),
    metrics: serverOptions(values, "metrics", PORTS.metrics),
    remoteMonitoring: remoteMonitoringOf(values),
    askPassword: keystorePasswordPrompt(),
  };
  await runUntilStopped(createLogger(values, process.stdout, "validator"), (lifetime) =>
    startValidatorProcess({ ...options, ...lifetime }),
  );
}

export function validatorCommand(): Command {
  return defineCommand("validator", FLAGS, run)
    .aliases(["vc", "validator_client"])
    .summary("Run validators, through any client's beacon node")
    .description(
      "Run validators. The defaults are mainnet, a node on this machine, and a data folder under ~/.cresset.",
    )
    .addHelpText(
      "after",
      examples(
        [
          "Run the keys that cresset keys import has stored",
          "cresset validator --network hoodi --suggested-fee-recipient ADDRESS",
        ],
        ["Sign only what two of three nodes agree on", "cresset validator --beacon-nodes URL1,URL2,URL3 --quorum 2"],
      ),
    );
}
