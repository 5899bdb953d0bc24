import { homedir } from "node:os";
import { join } from "node:path";
import { Discovery, loadNodeKey } from "@cresset/p2p";
import { type Network, SlotClock } from "@cresset/spec";
import type { Command } from "commander";
import { Registry } from "prom-client";
import { defineCommand, examples } from "../flags/define-command.ts";
import { repeated, single, toggle, UsageError, type ValuesOf } from "../flags/flag.ts";
import { LOG_FILE_FLAGS, LOG_FLAGS } from "../flags/log-flags.ts";
import { NETWORK_FLAGS, networkOf } from "../flags/network-flags.ts";
import { path, port, text } from "../flags/parsers.ts";
import { createLogger } from "../logs/logger.ts";
import { type Lifetime, runUntilStopped } from "../run-until-stopped.ts";

const FLAGS = {
  ...NETWORK_FLAGS,
  datadir: single("DIR", path, "Where the key and the record, boot-node.enr, are kept"),
  p2pPrivKey: single("FILE", path, "Use this key, in hexadecimal or as 32 raw bytes"),
  listenAddress: repeated("IP", text, "Where to listen; twice for IPv4 and IPv6 (default: 0.0.0.0)"),
  port: single("PORT", port, "UDP port (default: 9000)"),
  port6: single("PORT", port, "The same for IPv6, when listening on both (default: --port)"),
  enrAddress: repeated("HOST", text, "The IP address or host name to advertise"),
  enrUdpPort: single("PORT", port, "The UDP port to advertise", "enr-port"),
  disableEnrAutoUpdate: toggle("Never take the advertised address from other nodes"),
  bootNodes: repeated("ENR", text, "Other boot nodes, in place of the network's"),
  enablePrivateDiscovery: toggle("Serve nodes at private and loopback addresses too"),
  disablePacketFilter: toggle("Lift the limit on packets from one address"),
  p2pAllowlist: repeated("CIDR", text, "Talk only to these addresses"),
  p2pDenylist: repeated("CIDR", text, "Never talk to these addresses"),
  ...LOG_FLAGS,
  ...LOG_FILE_FLAGS,
} as const;

type Values = ValuesOf<typeof FLAGS>;

async function start(values: Values, network: Network, { clock, logger, onFailure }: Lifetime): Promise<Discovery> {
  const { spec, genesisTime, genesisValidatorsRoot } = network;
  const datadir = values.datadir ?? join(homedir(), ".cresset", `boot-node-${network.name.replace(/[^\w-]/g, "_")}`);
  // Names of its own, so that a beacon node in the same folder keeps another identity.
  const recordFile = join(datadir, "boot-node.enr");
  const options = {
    ...values,
    listenAddresses: values.listenAddress,
    enrAddresses: values.enrAddress,
    allowList: values.p2pAllowlist,
    denyList: values.p2pDenylist,
    networkBootNodes: network.bootNodes,
    recordFile,
    disableQuic: true,
    disableUpnp: true,
  };
  const chain =
    genesisTime !== undefined && genesisValidatorsRoot !== undefined
      ? { slotClock: new SlotClock(spec, genesisTime, clock), genesisValidatorsRoot }
      : { spec, clock };
  const onRecord = (enr: string): void => logger.info({ enr, file: recordFile }, "Boot node record");
  const discovery = new Discovery(options, { chain, logger, registry: new Registry(), onRecord, onFailure });
  for (const warning of network.warnings) logger.warn(warning);
  await discovery.start({ key: await loadNodeKey(join(datadir, "boot-node.key"), values.p2pPrivKey), listeners: [] });
  logger.info({ addresses: discovery.addresses }, "Boot node listening");
  return discovery;
}

async function run(values: Values): Promise<void> {
  const network = networkOf(values, "mainnet");
  if (!values.enrAddress?.length && (values.listenAddress ?? []).every((host) => /^[0.:]+$/.test(host))) {
    throw new UsageError("A boot node's record needs an address: give --enr-address, or a specific --listen-address");
  }
  await runUntilStopped(createLogger(values, process.stdout, "boot-node"), (lifetime) =>
    start(values, network, lifetime),
  );
}

export function bootNodeCommand(): Command {
  return defineCommand("boot-node", FLAGS, run)
    .alias("boot_node")
    .summary("Run discovery alone, for other nodes to find each other")
    .description("Run discovery alone. It needs no chain data, and logs the record that others give to --boot-nodes.")
    .addHelpText(
      "after",
      examples(["Serve a private network", "cresset boot-node --testnet-dir network --enr-address 192.0.2.1"]),
    );
}
