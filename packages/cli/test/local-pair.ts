// A local network, and nodes that follow it.
import { join } from "node:path";
import { FREE_PORTS, scratchFolder, startNode, until } from "./processes.ts";

export const slotOf = async (node) => Number((await node.head()).header.message.slot);

export async function startLeader(flags) {
  const datadir = scratchFolder();
  const node = await startNode(["dev", "--validators", "16", "--datadir", datadir, ...flags, ...FREE_PORTS]);
  const [address] = (await node.get("/eth/v1/node/identity")).data.p2p_addresses;
  const network = ["--testnet-dir", join(datadir, "network")];
  return { ...node, datadir, network, joining: ["beacon", ...network, "--libp2p-addresses", address, ...FREE_PORTS] };
}

/** The SSZ as hexadecimal text, or the status code. */
export async function sszOf({ url }, path) {
  const answer = await fetch(url + path, { headers: { accept: "application/octet-stream" } });
  const bytes = Buffer.from(await answer.arrayBuffer());
  return answer.ok ? bytes.toString("hex") : answer.status;
}

export async function catchUp(follower, leader) {
  const slot = await slotOf(leader);
  await until(async () => (await slotOf(follower)) >= slot);
  return slot;
}

export const reachesFinality = (node, epoch) => until(async () => Number((await node.finalized()).epoch) >= epoch);

export const metricOf = async (node, name) => Number(new RegExp(`^${name} (.*)$`, "m").exec(await node.metrics())?.[1]);
