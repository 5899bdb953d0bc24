import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";
import { expect, onTestFailed, onTestFinished, vi } from "vitest";

const CRESSET = fileURLToPath(packageFile("dist/cresset.js"));

export const FREE_PORTS = [
  "--listen-address",
  "127.0.0.1",
  "--port",
  "0",
  "--http",
  "--http-port",
  "0",
  "--metrics",
  "--metrics-port",
  "0",
];

export const until = (condition, timeout = 180_000) => vi.waitUntil(condition, { timeout, interval: 100 });

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-cli-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function run(parameters, env = {}, input = "") {
  return new Promise((resolve) => {
    const child = execFile(
      process.execPath,
      [CRESSET, ...parameters],
      { env: { ...process.env, ...env } },
      (_, stdout, stderr) => resolve({ code: child.exitCode, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(input);
    onTestFinished(() => void child.kill("SIGKILL"));
  });
}

/** The command must fail with one line, which holds each of `parts`. */
export async function expectRefusal(parameters, ...parts) {
  const { code, stderr } = await run(parameters);
  expect(stderr.trim().split("\n")).toHaveLength(1);
  for (const part of parts) expect(stderr).toContain(part);
  expect(code).toBe(1);
}

/** `wrapper` is a command that ends by running the rest. */
export function start(parameters, env = {}, wrapper = []) {
  const [command, ...words] = [...wrapper, process.execPath, CRESSET, ...parameters, "--log-format", "json"];
  const child = spawn(command, words, {
    env: { ...process.env, ...env },
  });
  const exited = once(child, "close");
  onTestFinished(() => void child.kill("SIGKILL"));
  const logs = [];
  let stderr = "";
  createInterface(child.stdout).on("line", (line) => logs.push(JSON.parse(line)));
  child.stderr.on("data", (data) => {
    stderr += data;
  });
  const logged = (message) =>
    until(() => {
      const entry = logs.find(({ msg }) => msg === message);
      if (entry === undefined && child.exitCode !== null) throw new Error(`The node ended: ${stderr}`);
      return entry;
    });
  return { child, exited, logs, logged, errors: () => stderr };
}

/** Gives the record of a boot node on loopback. */
export async function startBootNode(network) {
  const where = [
    "--listen-address",
    "127.0.0.1",
    "--port",
    "0",
    "--enable-private-discovery",
    "--datadir",
    scratchFolder(),
  ];
  return (await start(["boot-node", "--testnet-dir", network, ...where]).logged("Boot node record")).enr;
}

/** Starts a node, and resolves once it serves the API and metrics. */
export async function startNode(parameters, env = {}, wrapper = []) {
  const { child, exited, logs, logged, errors } = start(parameters, env, wrapper);
  const { url } = await logged("Serving the Beacon API");
  const { url: metricsUrl } = await logged("Serving metrics");
  const get = async (path) => (await fetch(url + path)).json();
  return {
    url,
    pid: child.pid,
    logs,
    logged,
    get,
    metrics: async () => (await fetch(metricsUrl)).text(),
    head: async () => (await get("/eth/v1/beacon/headers/head")).data,
    finalized: async () => (await get("/eth/v1/beacon/states/head/finality_checkpoints")).data.finalized,
    ended: async () => ({ code: (await exited)[0], stderr: errors() }),
    async stop(signal) {
      child.kill(signal);
      return (await exited)[0];
    },
  };
}

/** A server on loopback. `answer` gets the request and its body, and gives bytes or a value for JSON. */
export async function serve(answer) {
  const server = createServer(async (request, response) => {
    const result = answer(request, Buffer.concat(await request.toArray()));
    const isBytes = result instanceof Uint8Array;
    response.writeHead(result === undefined ? 404 : 200, {
      "content-type": isBytes ? "application/octet-stream" : "application/json",
    });
    response.end(isBytes ? result : JSON.stringify(result ?? {}));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Someone else's program. Gives a reader of its log, whose end is shown if the test fails. */
export function startProgram(folder, name, command, parameters) {
  const logPath = join(folder, `${name}.log`);
  const log = openSync(logPath, "a");
  const child = spawn(command, parameters, { cwd: folder, stdio: ["ignore", log, log] });
  let tail = "";
  onTestFinished(() => {
    // Lodestar's beacon node does not exit on SIGTERM.
    child.kill("SIGKILL");
    tail = readFileSync(logPath, "utf8").slice(-6000);
  });
  onTestFailed(() => console.error(`${name}:\n${tail}`));
  return () => readFileSync(logPath, "utf8");
}
