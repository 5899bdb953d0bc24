// Runs `cresset validator` with 10,000 keys against a stand-in node on loopback, at mainnet's preset and slot time.
// `--keys N` changes their number. It exits with 1 if votes take twice the bare cost of signing them, or more.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { Worker } from "node:worker_threads";
import { createKeystore, interopSecretKey, type Kdf, KdfPool, packageFile, standardKdf } from "@cresset/crypto";
import { formatConfigFile, localSpec } from "@cresset/spec";
import { startStandIn } from "./bench-validator-node.ts";

const MOST_TIMES_BARE = 2;
const SLOTS = 7;
/** The first slots are busy with the proofs of aggregators, as after any start. */
const WARM_UP_SLOTS = 1;

const count = Number(parseArgs({ options: { keys: { type: "string", default: "10000" } } }).values.keys);
const spec = localSpec({ preset: "mainnet", fork: "fulu", values: { SLOT_DURATION_MS: "12000" } });
const median = (values: number[]): number => values.toSorted((left, right) => left - right)[values.length >> 1];
const folder = mkdtempSync(join(tmpdir(), "cresset-bench-"));
const keys = Array.from({ length: count }, (_, index) => interopSecretKey(index));

/** They share a salt, which spares the making of them, and not the opening. Gives the time of a standard scrypt. */
async function writeKeystores(): Promise<number> {
  const pool = new KdfPool();
  const password = "benchmark";
  const kdf: Kdf = { ...standardKdf(), name: "scrypt", n: 2 ** 9 };
  const derived = await pool.derive(kdf, Buffer.from(password));
  mkdirSync(join(folder, "keys"));
  for (const [index, key] of keys.entries()) {
    const text = await createKeystore(key, { password, path: "", kdf }, async () => derived);
    writeFileSync(join(folder, "keys", `keystore-${index}.json`), text);
  }
  writeFileSync(join(folder, "password"), password, { mode: 0o600 });
  writeFileSync(join(folder, "config.yaml"), formatConfigFile(spec.configText));
  const startedAt = performance.now();
  await Promise.all(Array.from({ length: 2 * pool.threads }, () => pool.derive(standardKdf(), derived)));
  const each = (performance.now() - startedAt) / (2 * pool.threads);
  await pool.close();
  return each;
}

/** The library alone, on every core, with its keys at hand. */
async function bareSigner(signatures: number): Promise<{ time(): Promise<number>; close(): Promise<unknown> }> {
  const source = `const { parentPort, workerData: { library, count } } = require("node:worker_threads");
    const { SecretKey } = require(library);
    const keys = Array.from({ length: count }, (_, at) => SecretKey.fromKeygen(new Uint8Array(32).fill(at)));
    parentPort.on("message", () => parentPort.postMessage(keys.map((key) => key.sign(new Uint8Array(32)).toBytes()).length));`;
  const threads = Math.min(availableParallelism(), 8);
  const workerData = {
    library: fileURLToPath(packageFile("node_modules/@chainsafe/blst")),
    count: Math.ceil(signatures / threads),
  };
  const workers = Array.from({ length: threads }, () => new Worker(source, { eval: true, workerData }));
  async function time(): Promise<number> {
    const startedAt = performance.now();
    for (const worker of workers) worker.postMessage(undefined);
    await Promise.all(workers.map((worker) => once(worker, "message")));
    return performance.now() - startedAt;
  }
  await time();
  return { time, close: () => Promise.all(workers.map((worker) => worker.terminate())) };
}

async function startClient(url: string): Promise<{ seconds: number; metricsUrl: string; stop(): Promise<unknown> }> {
  const place = ["--testnet-dir", folder, "--datadir", join(folder, "data"), "--init-slashing-protection"];
  const sources = ["--validators-dir", join(folder, "keys"), "--password-file", join(folder, "password")];
  const rest = ["--beacon-nodes", url, "--metrics", "--metrics-port", "0", "--log-format", "json"];
  const fees = ["--suggested-fee-recipient", `0x${"fe".repeat(20)}`];
  const startedAt = performance.now();
  const command = [fileURLToPath(packageFile("dist/cresset.js")), "validator", ...place, ...sources, ...rest, ...fees];
  const child = spawn(process.execPath, command, { stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "close");
  const metricsUrl = await new Promise<string>((resolve, reject) => {
    void ended.then(() => reject(new Error("The client ended")));
    createInterface(child.stdout).on("line", (line) => {
      const entry = JSON.parse(line);
      if (entry.msg === "Serving metrics") resolve(entry.url);
      if (entry.level !== "info") console.error(line);
    });
  });
  const stop = (): Promise<unknown> => {
    child.kill();
    return ended;
  };
  return { seconds: (performance.now() - startedAt) / 1000, metricsUrl, stop };
}

const scryptMs = await writeKeystores();
const node = await startStandIn(
  spec,
  keys.map((key) => key.publicKey),
);
const first = await startClient(node.url);
await first.stop();
const second = await startClient(node.url);
const bare = await bareSigner(Math.ceil(count / spec.preset.SLOTS_PER_EPOCH));
const [voteTimes, bareTimes]: number[][] = [[], []];
for (let slot = 0; slot < WARM_UP_SLOTS + SLOTS; slot++) {
  const [voteMs, bareMs] = [await node.nextVotes(), await bare.time()];
  if (slot < WARM_UP_SLOTS) continue;
  voteTimes.push(voteMs);
  bareTimes.push(bareMs);
}
const metrics = await (await fetch(second.metricsUrl)).text();
await Promise.all([second.stop(), bare.close(), node.close()]);
rmSync(folder, { recursive: true });

const ratio = median(voteTimes) / median(bareTimes);
console.log({
  keys: count,
  first_start_s: first.seconds.toFixed(1),
  standard_scrypt_ms_per_key: scryptMs.toFixed(0),
  second_start_s: second.seconds.toFixed(1),
  rss_mib: (Number(/^process_resident_memory_bytes (\d+)/m.exec(metrics)?.[1]) / 2 ** 20).toFixed(0),
  votes_ms: median(voteTimes).toFixed(0),
  slowest_votes_ms: Math.max(...voteTimes).toFixed(0),
  bare_signing_ms: median(bareTimes).toFixed(0),
  ratio: ratio.toFixed(2),
});
process.exitCode = ratio < MOST_TIMES_BARE ? 0 : 1;
