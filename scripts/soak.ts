// Three nodes run with blobs across the Gloas fork. Two are stopped or killed in turn, and the first runs throughout.
// They must go on finalizing one chain, and the first one's memory, handles and disk must level off.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { createDevNetwork } from "@cresset/node";
import { formatConfigFile, readConfigFile } from "@cresset/spec";
import { Hosts } from "./hosts.ts";

const KEYS = ["0..15", "16..31", "32..47"];
const SLOT_MS = 4000;
const EPOCH_MS = 8 * SLOT_MS;
const START_SECONDS = 30;
const MINUTES_PER_RESTART = 4;
/** Two are the least. The rest is for a restart. */
const MAX_EPOCHS_TO_FINALITY = 6;
/** How far the last quarter's peak may lie above the second's. The first is for warming up. */
const MAX_GROWTH = 1.15;

const { values } = parseArgs({ options: { minutes: { type: "string", default: "60" } } });
const minutes = Number(values.minutes);
if (!Number.isInteger(minutes) || minutes < 4) throw new Error("--minutes takes a whole number from 4");

const scratch = mkdtempSync(join(tmpdir(), "cresset-soak-"));
const network = join(scratch, "network");
const hosts = new Hosts();

function createNetwork(): number {
  const genesisTime = Math.ceil(Date.now() / 1000) + START_SECONDS;
  const gloas = Math.ceil((minutes * 60_000) / EPOCH_MS / 5);
  createDevNetwork(
    network,
    { fork: "fulu", forkEpochs: { gloas }, validators: 48, slotMs: SLOT_MS },
    () => genesisTime,
  );
  // So that pruning begins within the run.
  const path = join(network, "config.yaml");
  const retention = { MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: "8", MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: "8" };
  writeFileSync(path, formatConfigFile({ ...readConfigFile(path).values, ...retention }));
  return genesisTime * 1000;
}

function start(command: readonly string[]): ReturnType<Hosts["start"]> {
  return hosts.start([...command, "--testnet-dir", network, "--datadir", join(scratch, String(hosts.all.length))]);
}

function measure(number: number): Record<string, number> {
  const { pid } = hosts.all[number];
  if (pid === undefined) throw new Error(`Host ${number} has ended`);
  const [, resident] = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8")) ?? [];
  // du complains of a file that is pruned under its hands.
  const disk = execFileSync("sh", ["-c", 'du -sk "$0" 2>/dev/null || true', join(scratch, String(number))]);
  return {
    "memory, MiB": Math.round(Number(resident) / 1024),
    handles: readdirSync(`/proc/${pid}/fd`).length,
    "disk, MiB": Math.round(Number.parseInt(String(disk), 10) / 1024),
  };
}

/** The epoch that all nodes have finalized alike. */
function checkFinality(genesis: number): number {
  const nodes = hosts.all.slice(1);
  const path = "/eth/v1/beacon/states/head/finality_checkpoints";
  const epochs = nodes.map((node) => Number(node.get<{ finalized: { epoch: string } }>(path)?.finalized.epoch));
  const [least, now] = [Math.min(...epochs), Math.floor((Date.now() - genesis) / EPOCH_MS)];
  if (!(now - least <= MAX_EPOCHS_TO_FINALITY)) throw new Error(`In epoch ${now}, finality is at ${epochs.join(", ")}`);
  const roots = new Set(
    nodes.map((node) => node.get<{ root: string }>(`/eth/v1/beacon/states/${8 * least}/root`)?.root),
  );
  if (roots.size !== 1 || roots.has(undefined)) throw new Error(`The nodes disagree: ${[...roots].join(", ")}`);
  return least;
}

function hasLevelled(samples: readonly Record<string, number>[], name: string): boolean {
  const [, second, , last] = [0, 1, 2, 3].map((quarter) => {
    const part = samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4);
    return Math.max(...part.map((sample) => sample[name]));
  });
  const isLevel = last <= second * MAX_GROWTH;
  console.log(`${isLevel ? "ok    " : "MISSED"} Peak ${name}: ${second} in the second quarter, ${last} in the last`);
  return isLevel;
}

try {
  const genesis = createNetwork();
  const { enr = "" } = await start(["boot-node", "--enable-private-discovery"]).logged((entry) => "enr" in entry);
  // Among so few nodes, one that was away finds its columns only if the others keep them all.
  for (const keys of KEYS) start(["dev", "--keys", keys, "--boot-nodes", enr, "--blobs", "1", "--supernode"]);
  const samples: Record<string, number>[] = [];
  for (let minute = 1; minute <= minutes; minute++) {
    await sleep(genesis + minute * 60_000 - Date.now());
    samples.push(measure(1));
    console.log(`Minute ${minute}: finalized ${checkFinality(genesis)}, ${JSON.stringify(samples.at(-1))}`);
    const turn = minute / MINUTES_PER_RESTART;
    if (Number.isInteger(turn) && minute < minutes)
      await hosts.restart(2 + (turn % 2), turn % 4 < 2 ? "SIGKILL" : "SIGTERM");
  }
  const verdicts = Object.keys(samples[0]).map((name) => hasLevelled(samples, name));
  process.exitCode = verdicts.includes(false) ? 1 : 0;
} catch (error) {
  for (const host of hosts.all) console.error(host.lastLines);
  throw error;
} finally {
  await hosts.close();
  rmSync(scratch, { recursive: true, force: true });
}
