// Five nodes, each on a host of its own with a fifth of the validators, are told only a boot node. They must finalize
// one chain with blobs across Electra, Fulu and Gloas, and again after a partition under each of the last two.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createDevNetwork } from "@cresset/node";
import { type Host, Hosts } from "./hosts.ts";

const NODES = 5;
const KEYS_PER_NODE = 8;
/** Neither side of the partition has two thirds of the stake. */
const FIRST_ON_ISLAND = 3;
const PARTITION_EPOCHS = 2;
const FORK_EPOCHS = { fulu: 2, gloas: 11 };
const SLOTS_PER_EPOCH = 8;
const START_SECONDS = 30;

const scratch = mkdtempSync(join(tmpdir(), "cresset-hosts-"));
const network = join(scratch, "network");
const hosts = new Hosts();

function start(command: readonly string[]): Host {
  return hosts.start([...command, "--testnet-dir", network, "--datadir", join(scratch, String(hosts.all.length))]);
}

function startNode(index: number, bootNode: string): Host {
  const keys = `${index * KEYS_PER_NODE}..${(index + 1) * KEYS_PER_NODE - 1}`;
  // So few nodes hold every column only if each side has a supernode.
  const custody = index % FIRST_ON_ISLAND === 0 ? ["--supernode"] : [];
  return start(["dev", "--keys", keys, "--boot-nodes", bootNode, "--blobs", "1", ...custody]);
}

function rootsAt(nodes: readonly Host[], state: number | "head"): Set<string | undefined> {
  return new Set(nodes.map((node) => node.get<{ root: string }>(`/eth/v1/beacon/states/${state}/root`)?.root));
}

/** Gives the epoch in which the last node got there. */
async function finalize(nodes: readonly Host[], epoch: number): Promise<number> {
  const entries = await Promise.all(nodes.map((node) => node.logged(({ finalized = 0 }) => finalized >= epoch)));
  const slot = epoch * SLOTS_PER_EPOCH;
  const roots = rootsAt(nodes, slot);
  if (roots.size !== 1 || roots.has(undefined)) throw new Error(`The nodes disagree: ${[...roots].join(", ")}`);
  const blobsAt = (at: number): number => nodes[0].get<string[]>(`/eth/v1/beacon/blobs/${at}`)?.length ?? 0;
  if (![0, 1, 2, 3].some((back) => blobsAt(slot - back) > 0)) throw new Error(`No blobs led up to epoch ${epoch}`);
  console.log(`All finalized epoch ${epoch}, with ${entries.map(({ peers }) => peers).join(", ")} peers`);
  return Math.max(...entries.map((entry) => entry.epoch ?? 0));
}

async function partitionAndHeal(nodes: readonly Host[], now: number): Promise<void> {
  const island = nodes.slice(FIRST_ON_ISLAND);
  const end = now + PARTITION_EPOCHS;
  hosts.move(island, "island");
  await nodes[0].logged(({ epoch = 0 }) => epoch >= end);
  if (rootsAt([nodes[0], island[0]], end * SLOTS_PER_EPOCH - 1).size === 1) throw new Error("The sides did not part");
  hosts.move(island, "mainland");
  console.log(`The network was split from epoch ${now} to ${end}`);
  await finalize(nodes, end);
}

try {
  const chain = { fork: "electra", forkEpochs: FORK_EPOCHS, validators: NODES * KEYS_PER_NODE, slotMs: 2000 } as const;
  createDevNetwork(network, chain, () => Math.ceil(Date.now() / 1000) + START_SECONDS);
  const { enr = "" } = await start(["boot-node", "--enable-private-discovery"]).logged((entry) => "enr" in entry);
  const nodes = Array.from({ length: NODES }, (_, index) => startNode(index, enr));
  for (const epoch of [FORK_EPOCHS.fulu + 1, FORK_EPOCHS.gloas + 1]) {
    await partitionAndHeal(nodes, await finalize(nodes, epoch));
  }
} catch (error) {
  for (const host of hosts.all) console.error(host.lastLines);
  throw error;
} finally {
  await hosts.close();
  rmSync(scratch, { recursive: true, force: true });
}
