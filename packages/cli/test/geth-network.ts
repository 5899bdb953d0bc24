// A local network on real geth, set up as docs/execution.md says, with blob transactions flowing.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fromHex } from "@cresset/crypto";
import { EngineError, JwtSecret } from "@cresset/execution";
import { systemClock } from "@cresset/spec";
import { onTestFinished } from "vitest";
import { SHARED } from "../../../test-support/shared-data.ts";
import { JsonRpcClient } from "../../execution/src/http/json-rpc.ts";
import { blobTransaction, makeBlob, SENDER } from "./geth-transactions.ts";
import { FREE_PORTS, scratchFolder, startNode, until } from "./processes.ts";

const SECRET = "5e".repeat(32);
const ISOLATION = "--nodiscover --maxpeers 0 --nat none --port 0 --ipcdisable --authrpc.addr 127.0.0.1".split(" ");
const CHAIN_ID = 1337n;

const output = (program, ...words) => execFileSync(program, words, { encoding: "utf8", stdio: "pipe" });

/** The first call on a machine builds geth, which takes minutes. */
export const gethProgram = () => output(join(SHARED, "peers/geth/tool"), "geth").trim();

export const devGenesis = () => JSON.parse(output(gethProgram(), "--dev", "dumpgenesis"));

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A geth whose address is settled, and that is yet to be given its genesis. `flags` point a node at it. */
export async function plannedGeth() {
  const [folder, port, program] = [scratchFolder(), await freePort(), gethProgram()];
  const [url, jwt, secret] = [`http://127.0.0.1:${port}`, join(folder, "jwt.hex"), new JwtSecret(fromHex(SECRET))];
  writeFileSync(jwt, SECRET);
  const client = new JsonRpcClient(new URL(url), secret, systemClock);
  const call = (method, parameters, read) =>
    client.call(method, parameters, { timeoutMs: 30_000, maxBytes: 2 ** 22 }, read);
  let child: ChildProcess | undefined;
  const kill = async (signal = "SIGKILL") => child?.kill(signal) && (await once(child, "exit"));
  onTestFinished(async () => {
    client.close();
    await kill();
  });

  /** With `genesis` it starts anew, and otherwise goes on from its database. */
  async function start(genesis?: string) {
    if (genesis !== undefined) {
      rmSync(join(folder, "geth"), { recursive: true, force: true });
      output(program, "--datadir", folder, "--cache", "16", "init", genesis);
    }
    const flags = ["--datadir", folder, "--syncmode", "full", "--cache", "64", "--networkid", `${CHAIN_ID}`];
    const api = ["--authrpc.port", `${port}`, "--authrpc.jwtsecret", jwt];
    child = spawn(program, [...flags, ...api, ...ISOLATION], { stdio: ["ignore", "ignore", "pipe"] });
    let log = "";
    child.stderr.on("data", (data) => {
      log = (log + data).slice(-4000);
    });
    await until(() => {
      if (child.exitCode !== null) throw new Error(`geth ended: ${log}`);
      return call("eth_chainId", [], () => true).catch(() => false);
    });
  }
  return { url, secret, call, start, kill, flags: ["--execution-endpoint", url, "--execution-jwt", jwt] };
}

/** Keeps one transaction for each of `blobs` in the pool, until the test ends. */
function keepSending(geth, blobs) {
  let isOver = false;
  const countAt = (block) => geth.call("eth_getTransactionCount", [SENDER, block], (json) => json.quantity());
  async function topUp() {
    const [mined, next] = [await countAt("latest"), await countAt("pending")];
    for (let nonce = next; nonce < mined + BigInt(blobs.length); nonce++) {
      const transaction = blobTransaction(CHAIN_ID, nonce, blobs[Number(nonce) % blobs.length]);
      await geth.call("eth_sendRawTransaction", [transaction], () => undefined);
    }
  }
  const errors = new Set();
  const sending = (async () => {
    for (; !isOver; await sleep(100)) {
      // geth may be restarting, or may have mined a transaction since we asked.
      await topUp().catch((error) => {
        if (!(error instanceof EngineError)) throw error;
        errors.add(error.message);
      });
    }
  })();
  onTestFinished(() => {
    isOver = true;
    return sending;
  });
  return errors;
}

/**
 * `flags` are for `cresset dev`. geth puts blobs into blocks from Fulu on, up to `blobCount` in each.
 * `join(flags)` starts a beacon node with a new geth of its own, which has no peers and is fed by that node alone.
 */
export async function startGethNetwork(flags: string[], blobCount = 1) {
  const blobs = await Promise.all(Array.from({ length: blobCount }, (_, seed) => makeBlob(seed)));
  const [datadir, geth] = [scratchFolder(), await plannedGeth()];
  const [template, folder] = [join(scratchFolder(), "accounts.json"), join(datadir, "network")];
  const alloc = { ...devGenesis().alloc, [SENDER]: { balance: `${10n ** 24n}` } };
  writeFileSync(template, JSON.stringify({ alloc }));
  const own = ["--datadir", datadir, "--execution-genesis", template, ...geth.flags];
  const dev = await startNode(["dev", ...own, ...FREE_PORTS, ...flags]);
  await geth.start(join(folder, "genesis.json"));
  const sendingErrors = keepSending(geth, blobs);

  async function joinWith(joining: string[]) {
    const engine = await plannedGeth();
    await engine.start(join(folder, "genesis.json"));
    const [address] = (await dev.get("/eth/v1/node/identity")).data.p2p_addresses;
    const where = ["--testnet-dir", folder, "--libp2p-addresses", address, "--datadir", scratchFolder()];
    return startNode(["beacon", ...where, ...FREE_PORTS, ...engine.flags, ...joining]);
  }
  return { dev, geth, datadir, folder, blobs, sendingErrors, join: joinWith };
}
