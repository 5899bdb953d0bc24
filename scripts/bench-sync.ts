// Times range sync of one chain of mainnet's size from a second node, against `cresset replay` of the same chain.
// Arguments go to the chain's generator, such as `--validators 230000 --active 100000`.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { CRESSET, chainFolder, replay } from "./bench-chain.ts";

const LEAST_RATIO = 0.5;
const PATIENCE_MS = 600_000;
/** Of one core. Below this a node has finished preparing its keys. */
const IDLE_SHARE = 0.1;

type Line = Record<string, string>;

interface Node {
  readonly process: ChildProcess;
  logged(message: string): Promise<Line>;
}

const chain = chainFolder(process.argv.slice(2));
const scratch = mkdtempSync(join(tmpdir(), "cresset-bench-"));
const children: ChildProcess[] = [];

async function until<Found>(what: string, look: () => Promise<Found | undefined> | Found | undefined): Promise<Found> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    if (children.some(({ exitCode, signalCode }) => (exitCode ?? signalCode) !== null)) throw new Error("A node ended");
    const found = await look();
    if (found !== undefined) return found;
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** The chain's payloads are made up, so this engine reads each one and calls it valid. */
async function startEngine(): Promise<string> {
  const server = createServer(async (request, response) => {
    const { id, method } = (await json(request).catch(() => ({}))) as { id?: number; method?: string };
    const status = { status: "VALID", latestValidHash: null, validationError: null };
    const results: Record<string, unknown> = {
      engine_newPayloadV4: status,
      engine_forkchoiceUpdatedV3: { payloadStatus: status, payloadId: null },
      eth_syncing: false,
    };
    const result = results[method ?? ""];
    const answer = result === undefined ? { error: { code: -32601, message: "Method not found" } } : { result };
    response.setHeader("content-type", "application/json").end(JSON.stringify({ jsonrpc: "2.0", id, ...answer }));
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const address = server.address();
  return `http://127.0.0.1:${typeof address === "object" ? address?.port : address}`;
}

function startNode(name: string, engine: string, extra: readonly string[]): Node {
  const parameters = [
    ["beacon", "--testnet-dir", chain, "--datadir", join(scratch, name), "--log-format", "json"],
    ["--checkpoint-state", join(chain, "anchor_state.ssz"), "--checkpoint-block", join(chain, "anchor_block.ssz")],
    ["--ignore-ws-check", "--execution-endpoint", engine, "--execution-jwt", join(scratch, "jwt")],
    ["--listen-address", "127.0.0.1", "--port", "0", "--disable-discovery", "--disable-upnp", "--disable-quic"],
    ["--http", "--http-port", "0", "--metrics", "--metrics-port", "0", ...extra],
  ];
  const child = spawn(process.execPath, [CRESSET, ...parameters.flat()], { stdio: ["ignore", "pipe", "inherit"] });
  const lines: Line[] = [];
  children.push(child);
  createInterface(child.stdout).on("line", (line) => lines.push(JSON.parse(line)));
  const logged: Node["logged"] = (message) => until(`"${message}"`, () => lines.find(({ msg }) => msg === message));
  return { process: child, logged };
}

async function metric(node: Node, name: string): Promise<number> {
  const text = await (await fetch((await node.logged("Serving metrics")).url)).text();
  return Number(new RegExp(`^${name} (.+)$`, "m").exec(text)?.[1]);
}

function untilIdle(node: Node): Promise<true> {
  return until("a node to prepare its keys", async () => {
    const before = await metric(node, "process_cpu_seconds_total");
    await sleep(1000);
    return (await metric(node, "process_cpu_seconds_total")) - before < IDLE_SHARE || undefined;
  });
}

async function feed(url: string, slots: readonly number[]): Promise<void> {
  const headers = { "content-type": "application/octet-stream", "eth-consensus-version": "fulu" };
  for (const slot of slots) {
    const block = readFileSync(join(chain, "blocks", `${slot}.ssz`));
    // A block's contents are three offsets and the block, since it has no proofs and no blobs.
    const offsets = new Uint8Array(Uint32Array.of(12, 12 + block.length, 12 + block.length).buffer);
    const body = Buffer.concat([offsets, block]);
    const response = await fetch(`${url}/eth/v2/beacon/blocks`, { method: "POST", headers, body });
    if (!response.ok) throw new Error(`The block of slot ${slot} was refused: ${await response.text()}`);
  }
}

async function headOf(url: string): Promise<{ slot: number; stateRoot: string }> {
  const answer = (await (await fetch(`${url}/eth/v1/beacon/headers/head`)).json()) as {
    data: { header: { message: { slot: string; state_root: string } } };
  };
  const { slot, state_root: stateRoot } = answer.data.header.message;
  return { slot: Number(slot), stateRoot };
}

/** Like the replay's figure, it leaves out loading the state and preparing the keys. */
async function timeSync(slots: readonly number[]): Promise<{ slots: number; ms: number; stateRoot: string }> {
  writeFileSync(join(scratch, "jwt"), "ab".repeat(32));
  const engine = await startEngine();
  console.log("Giving the chain to the serving node");
  const server = startNode("server", engine, []);
  const { url: serverUrl } = await server.logged("Serving the Beacon API");
  const anchor = await headOf(serverUrl);
  await untilIdle(server);
  await feed(serverUrl, slots);
  await untilIdle(server);

  console.log("Syncing a second node from it");
  const [address] = (await server.logged("Listening for peers")).addresses.split(",");
  // The server is paused until the other node is ready, which dials again and again.
  server.process.kill("SIGSTOP");
  const client = startNode("client", engine, ["--libp2p-addresses", address]);
  const { url } = await client.logged("Serving the Beacon API");
  await untilIdle(client);
  server.process.kill("SIGCONT");
  const connected = async (): Promise<boolean> =>
    (await (await fetch(`${url}/eth/v1/node/peer_count`)).text()).includes('"connected":"1"');
  // The last moment at which it had no peer.
  let start = performance.now();
  await until("the nodes to connect", async () => {
    const askedAt = performance.now();
    if (await connected()) return true;
    start = askedAt;
    return undefined;
  });
  const head = await until("the head", async () => {
    const latest = await headOf(url);
    return latest.slot === slots.at(-1) ? latest : undefined;
  });
  return { slots: head.slot - anchor.slot, ms: performance.now() - start, stateRoot: head.stateRoot };
}

function printRate(name: string, slots: number, ms: number): void {
  console.log(
    `${name.padEnd(12)}${ms.toFixed(0).padStart(8)} ms${((1000 * slots) / ms).toFixed(1).padStart(8)} slots/s`,
  );
}

// A paused process would outlive a Ctrl-C.
process.on("SIGINT", () => process.exit(130));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});

console.log("Replaying");
const replayed = replay(chain);
const slots = readdirSync(join(chain, "blocks")).map((name) => Number.parseInt(name, 10));
const synced = await timeSync(slots.sort((left, right) => left - right));
const ratio = replayed.replay_ms / synced.ms;
console.log();
printRate("replay", synced.slots, replayed.replay_ms);
printRate("range sync", synced.slots, synced.ms);
console.log(`\nRange sync runs at ${ratio.toFixed(2)} of the replay's rate; the target is at least ${LEAST_RATIO}`);
if (synced.stateRoot !== replayed.state_root) {
  throw new Error(`The results differ: ${synced.stateRoot} and ${replayed.state_root}`);
}
process.exit(ratio >= LEAST_RATIO ? 0 : 1);
