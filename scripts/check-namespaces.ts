// Five nodes, each on a host of its own with a fifth of the validators, are told only a boot node. They must finalize
// one chain across Electra, Fulu and Gloas. The hosts are network namespaces on a bridge that leads nowhere else.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";
import { createDevNetwork } from "@cresset/node";

const NODES = 5;
const KEYS_PER_NODE = 8;
const FORK_EPOCHS = { fulu: 2, gloas: 4 };
const FINAL_EPOCH = FORK_EPOCHS.gloas + 1;
const START_SECONDS = 20;
const MAX_RUN_MS = 420_000;
const CRESSET = fileURLToPath(packageFile("dist/cresset.js"));

/** The fields that we read from a node's log. */
interface LogEntry {
  readonly msg: string;
  readonly enr?: string;
  readonly finalized?: number;
  readonly peers?: number;
}

const scratch = mkdtempSync(join(tmpdir(), "cresset-hosts-"));
const network = join(scratch, "network");
const namespaces: string[] = [];
const children: ChildProcess[] = [];
const recentLines: string[] = [];

function ip(words: string): void {
  execFileSync("ip", words.split(" "));
}

function addNamespace(name: string): string {
  const namespace = `cresset-${process.pid}-${name}`;
  ip(`netns add ${namespace}`);
  namespaces.push(namespace);
  ip(`-n ${namespace} link set lo up`);
  return namespace;
}

function addHost(bridge: string, number: number): { namespace: string; address: string } {
  const [namespace, address] = [addNamespace(String(number)), `10.77.${number}.1`];
  ip(`-n ${bridge} link add port${number} type veth peer name eth0 netns ${namespace}`);
  ip(`-n ${bridge} link set port${number} master br0 up`);
  ip(`-n ${namespace} address add ${address}/16 dev eth0`);
  ip(`-n ${namespace} link set eth0 up`);
  return { namespace, address };
}

/** Runs a command on a new host, and resolves with the first entry of its log that `isAwaited`. */
function runOnHost(
  bridge: string,
  number: number,
  command: readonly string[],
  isAwaited: (entry: LogEntry) => boolean,
): Promise<LogEntry> {
  const { namespace, address } = addHost(bridge, number);
  const flags = ["--testnet-dir", network, "--datadir", join(scratch, String(number)), "--listen-address", address];
  const cresset = [
    process.execPath,
    CRESSET,
    ...command,
    ...flags,
    "--enable-private-discovery",
    "--log-format",
    "json",
  ];
  const child = spawn("ip", ["netns", "exec", namespace, ...cresset], {
    stdio: ["ignore", "pipe", "inherit"],
    timeout: MAX_RUN_MS,
  });
  children.push(child);
  return new Promise((resolve, reject) => {
    createInterface(child.stdout).on("line", (line) => {
      if (recentLines.push(`host ${number}: ${line}`) > 150) recentLines.shift();
      if (isAwaited(JSON.parse(line))) resolve(JSON.parse(line));
    });
    child.on("exit", () =>
      reject(new Error(`Host ${number} ended too soon. The last lines:\n${recentLines.join("\n")}`)),
    );
  });
}

function checkpointRootOn(namespace: string): string {
  const url = `http://127.0.0.1:5052/eth/v1/beacon/states/${FINAL_EPOCH * 8}/root`;
  const script = `fetch("${url}").then((answer) => answer.json()).then(({ data }) => console.log(data.root))`;
  return execFileSync("ip", ["netns", "exec", namespace, process.execPath, "-e", script], { encoding: "utf8" }).trim();
}

async function run(): Promise<void> {
  const chain = { fork: "electra", forkEpochs: FORK_EPOCHS, validators: NODES * KEYS_PER_NODE, slotMs: 2000 } as const;
  createDevNetwork(network, chain, () => Math.ceil(Date.now() / 1000) + START_SECONDS);
  const bridge = addNamespace("bridge");
  ip(`-n ${bridge} link add br0 type bridge`);
  ip(`-n ${bridge} link set br0 up`);

  const { enr = "" } = await runOnHost(bridge, 0, ["boot-node"], (entry) => entry.enr !== undefined);
  const results = await Promise.all(
    Array.from({ length: NODES }, (_, node) => {
      const keys = `${node * KEYS_PER_NODE}..${(node + 1) * KEYS_PER_NODE - 1}`;
      const command = ["dev", "--keys", keys, "--boot-nodes", enr, "--disable-upnp"];
      return runOnHost(bridge, node + 1, command, ({ finalized = 0 }) => finalized >= FINAL_EPOCH);
    }),
  );
  const roots = new Set(namespaces.slice(-NODES).map(checkpointRootOn));
  if (roots.size !== 1) throw new Error(`The nodes finalized different chains: ${[...roots].join(", ")}`);
  console.log(
    `${NODES} nodes, with ${results.map(({ peers }) => peers).join(", ")} peers, finalized epoch ${FINAL_EPOCH}, under Gloas`,
  );
}

if (process.platform !== "linux" || process.getuid?.() !== 0)
  throw new Error("This check needs Linux, root and iproute2");
try {
  await run();
} finally {
  const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
  await Promise.all(running.map((child) => child.kill("SIGKILL") && once(child, "exit")));
  for (const namespace of namespaces) ip(`netns delete ${namespace}`);
  rmSync(scratch, { recursive: true, force: true });
}
