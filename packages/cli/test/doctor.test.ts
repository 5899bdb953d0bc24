import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { runDoctor } from "@cresset/node";
import { builtInNetwork, ManualClock, systemClock } from "@cresset/spec";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { OUR_METHODS } from "../../execution/src/http/methods.ts";
import { realMachine } from "../../node/src/doctor/machine.ts";
import { beaconOptionsOf } from "../src/commands/beacon.ts";
import { lighthouseFolder } from "./key-folders.ts";
import { startLeader } from "./local-pair.ts";
import { mockEngine } from "./mock-engine.ts";
import { run, scratchFolder, serve } from "./processes.ts";

const GIB = 2 ** 30;
const NOW = 1_798_000_000_000;
const SOUND_MACHINE = {
  memoryBytes: () => 16 * GIB,
  openFileLimit: () => 65_536,
  diskSpace: async () => ({ free: 500 * GIB, total: 1000 * GIB }),
  diskSpeed: async () => ({ syncMs: 2, bytesPerSecond: 5e8 }),
  isClockSynchronized: async () => true,
  loadLibrary: async () => undefined,
  loadKzg: async () => "c-kzg",
};
const HOODI = builtInNetwork("hoodi");
const HOODI_CHAIN = `0x${HOODI.spec.config.DEPOSIT_CHAIN_ID.toString(16)}`;
const fails = async () => Promise.reject(new Error("no binary"));

/** The findings for a sound set-up on Hoodi, once `change` has been laid over it. Nothing here opens a node. */
async function codesWith({ flags = {}, answers = {}, machine = {}, ...own } = {}) {
  const { endpoint, jwtPath } = await mockEngine({ eth_chainId: HOODI_CHAIN, ...answers });
  const values = {
    network: "hoodi",
    datadir: join(scratchFolder(), "data"),
    checkpointSyncUrl: new URL("http://127.0.0.1:1"),
    executionEndpoint: [endpoint],
    executionJwt: [jwtPath],
    listenAddress: ["127.0.0.1"],
    port: 0,
    ...flags,
  };
  const options = { ...beaconOptionsOf(values), clock: systemClock, logger: pino({ level: "silent" }), ...own };
  const findings = (await runDoctor(options, { ...SOUND_MACHINE, ...machine })).flatMap((check) => check.findings);
  for (const { problem, advice } of findings) expect([problem.length > 10, advice.length > 5]).toEqual([true, true]);
  return findings.map(({ severity, code }) => `${severity} ${code}`);
}

function file(name, contents, mode = 0o600) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, contents);
  chmodSync(path, mode);
  return path;
}

async function listening(server) {
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

async function timeServer(offsetMs, stratum = 2) {
  const socket = createSocket("udp4").on("message", (_, { port, address }) => {
    const answer = Buffer.alloc(48);
    answer.set([0x24, stratum]);
    const seconds = (NOW + offsetMs) / 1000 + 2_208_988_800;
    for (const at of [32, 40]) answer.writeBigUint64BE(BigInt(Math.floor(seconds * 2 ** 32)), at);
    socket.send(answer, port, address);
  });
  return {
    clock: new ManualClock(NOW),
    ntpServer: { host: "127.0.0.1", port: await listening(socket.bind(0, "127.0.0.1")) },
  };
}

async function keysIn() {
  const { keys, secrets } = await lighthouseFolder([0, 1]);
  return { validatorsDir: keys, secretsDir: secrets };
}

const newerConfig = (text) => ({ networkConfig: file("newer.yaml", text) });
const without = (method) => ({ engine_exchangeCapabilities: OUR_METHODS.filter((each) => each !== method) });

test("a sound set-up gets no finding", async () => {
  expect(
    await codesWith({ ...(await timeServer(100)), keys: await keysIn(), feeRecipientText: `0x${"ab".repeat(20)}` }),
  ).toEqual([]);
});

test.each([
  ["error config_invalid", () => ({ flags: { bootNodes: ["enr:-nonsense"] } })],
  ["error config_invalid", () => ({ flags: { http: true, httpPort: 0, httpAllowOrigin: "example.org" } })],
  ["warning config_not_understood", () => ({ flags: newerConfig("GLOAS_FROK_EPOCH: 5") })],
  ["error jwt_unusable", () => ({ flags: { executionJwt: [file("jwt", "abcd")] } })],
  ["error engine_missing", () => ({ flags: { executionEndpoint: [], executionJwt: [] } })],
  [
    "error engine_unreachable",
    async () => {
      const server = createServer().listen(0, "127.0.0.1");
      const port = await listening(server);
      await once(server.close(), "close");
      return { flags: { executionEndpoint: [`http://127.0.0.1:${port}`] } };
    },
  ],
  [
    "error engine_refuses_jwt",
    async () => {
      const port = await listening(
        createServer((_, answer) => answer.writeHead(401).end("signature is invalid")).listen(0, "127.0.0.1"),
      );
      return { flags: { executionEndpoint: [`http://127.0.0.1:${port}`] } };
    },
  ],
  ["error engine_other_chain", () => ({ answers: { eth_chainId: "0x1" } })],
  ["error engine_not_an_engine", () => ({ answers: { engine_exchangeCapabilities: undefined } })],
  ["error engine_not_an_engine", async () => ({ flags: { executionEndpoint: [await serve(() => undefined)] } })],
  ["error engine_outdated", () => ({ answers: without("engine_getPayloadV5"), clock: new ManualClock(NOW) })],
  [
    "warning engine_not_ready_for_fork",
    () => ({
      answers: without("engine_newPayloadV5"),
      flags: newerConfig("GLOAS_FORK_VERSION: 0x80000910\nGLOAS_FORK_EPOCH: 99999999"),
    }),
  ],
  ["warning engine_syncing", () => ({ answers: { eth_syncing: { currentBlock: "0x1" } } })],
  [
    "error port_in_use",
    async () => ({ flags: { http: true, httpPort: await listening(createServer().listen(0, "127.0.0.1")) } }),
  ],
  [
    "error port_in_use",
    async () => ({ flags: { quicPort: await listening(createSocket("udp4").bind(0, "127.0.0.1")) } }),
  ],
  [
    "error port_clash",
    async () => {
      const server = createServer().listen(0, "127.0.0.1");
      const port = await listening(server);
      await once(server.close(), "close");
      return { flags: { http: true, httpPort: port, metrics: true, metricsPort: port } };
    },
  ],
  ["error port_unusable", () => ({ flags: { http: true, httpPort: 0, httpAddress: "192.0.2.1" } })],
  ["error clock_wrong", () => timeServer(2000)],
  ["warning clock_server_silent", () => timeServer(0, 0)],
  ["warning clock_unsynchronized", () => ({ machine: { isClockSynchronized: async () => false } })],
  ["error disk_nearly_full", () => ({ machine: { diskSpace: async () => ({ free: 5 * GIB, total: 1000 * GIB }) } })],
  [
    "warning disk_small",
    () => ({ flags: { supernode: true }, machine: { diskSpace: async () => ({ free: 200 * GIB, total: 250 * GIB }) } }),
  ],
  ["warning disk_slow", () => ({ machine: { diskSpeed: async () => ({ syncMs: 80, bytesPerSecond: 1e8 }) } })],
  [
    "error disk_unwritable",
    () => ({ flags: { datadir: file("not-a-folder", "") }, machine: { diskSpeed: realMachine.diskSpeed } }),
    "error keys_unreadable",
  ],
  ["warning memory_short", () => ({ flags: { memoryBudget: 32 * GIB } })],
  ["warning file_limit_low", () => ({ machine: { openFileLimit: () => 1024 } })],
  [
    "warning secret_exposed",
    () => {
      const jwt = file("jwt", "ab".repeat(32), 0o644);
      chmodSync(dirname(jwt), 0o755);
      return { flags: { executionJwt: [jwt] } };
    },
  ],
  ["error keys_unreadable", () => ({ keys: { validatorsDir: dirname(file("keystore-0.json", "{")) } })],
  ["error fee_recipient_wrong", () => ({ feeRecipientText: `0x${"00".repeat(20)}` })],
  ["error fee_recipient_wrong", () => ({ feeRecipientText: "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAee" })],
  ["warning fee_recipient_missing", async () => ({ keys: await keysIn() })],
  ["error database_no_start", () => ({ flags: { checkpointSyncUrl: undefined } })],
  ["error library_kzg", () => ({ machine: { loadKzg: fails } })],
  [
    "error library_quic",
    () => ({ machine: { loadLibrary: (name) => (name.includes("quic") ? fails() : Promise.resolve()) } }),
  ],
  ["warning library_hashing", () => ({ flags: { disableQuic: true }, machine: { loadLibrary: fails } })],
])("it names %s", async (finding, provoke, ...others) => {
  expect(await codesWith(await provoke())).toEqual([finding, ...others]);
});

async function doctor(flags, env = {}) {
  const { code, stdout } = await run(["doctor", "--json", ...flags], env);
  const { checks } = JSON.parse(stdout);
  // The speed of a shared disk and the machine's time service are not the test's to set.
  const codes = checks
    .flatMap(({ findings }) => findings.map((each) => each.code))
    .filter((each) => !["disk_slow", "clock_unsynchronized"].includes(each));
  return { code, codes, notes: Object.fromEntries(checks.map(({ name, note }) => [name, note])) };
}

test("the command examines a running node, and then the database that it leaves", async () => {
  const node = await startLeader(["--slot-ms", "500"]);
  const place = [...node.network, "--datadir", node.datadir, "--listen-address", "127.0.0.1", "--port", "0"];
  const running = await doctor([...place, "--http", "--http-port", new URL(node.url).port]);
  expect(running).toMatchObject({
    codes: [],
    notes: { node: expect.stringContaining("All is well"), ports: "the running node holds them" },
  });

  const local = {
    network: undefined,
    testnetDir: node.network[1],
    datadir: node.datadir,
    executionEndpoint: [],
    executionJwt: [],
    checkpointSyncUrl: undefined,
  };
  const answering = async (status) => ({
    flags: { ...local, http: true, httpPort: Number(new URL(await serve(() => status)).port) },
  });
  expect(await codesWith(await answering(undefined))).toEqual(["warning node_silent"]);
  const problem = (code) => ({ code, severity: "error", sentence: "Something is wrong.", advice: "Mend it." });
  expect(await codesWith(await answering({ time: {}, problems: [problem("no_peers"), problem("clock")] }))).toEqual([
    "error clock_wrong",
    "error node_no_peers",
  ]);

  await node.stop("SIGTERM");
  expect(await codesWith({ flags: local })).toEqual([]);
  expect(await codesWith({ flags: local, clock: new ManualClock(Date.now() + 86_400_000) })).toEqual([
    "error database_stale",
  ]);
  expect(await codesWith({ flags: { datadir: node.datadir } })).toEqual(["error database_other_chain"]);
  writeFileSync(join(node.datadir, "chain/index-damaged"), "");
  expect(await codesWith({ flags: local })).toEqual(["warning database_damaged"]);
  const manifest = join(node.datadir, "chain/manifest.json");
  writeFileSync(manifest, readFileSync(manifest, "utf8").replace(/"format": \d+/, '"format": 99'));
  expect(await codesWith({ flags: local })).toEqual(["error database_newer_format"]);
});

test("a data folder that cannot be opened is named", async () => {
  const datadir = dirname(file("chain", ""));
  expect(await codesWith({ flags: { datadir } })).toEqual(["error database_unusable"]);
});

test("a mistake in the flags' file, and a library that does not load, are findings too", async () => {
  expect(await doctor(["--config", file("a.yaml", "htpp: true")])).toMatchObject({
    code: 1,
    codes: ["config_invalid"],
  });
  const hook = `export const resolve = (name, from, next) => next(name === "@chainsafe/blst" ? "missing-blst" : name, from);`;
  const loader = `import { register } from "node:module"; register(${JSON.stringify(pathToFileURL(file("hook.mjs", hook)))});`;
  expect(await doctor([], { NODE_OPTIONS: `--import=${file("loader.mjs", loader)}` })).toMatchObject({
    code: 1,
    codes: ["library_missing"],
  });
});

test("warnings alone give exit code 2, with what to do under each", async () => {
  const { flags } = await mockEngine({ eth_chainId: HOODI_CHAIN, eth_syncing: {} });
  const place = ["--network", "hoodi", "--datadir", scratchFolder(), "--checkpoint-sync-url", "http://127.0.0.1:1"];
  const { code, stdout } = await run(["doctor", ...place, ...flags, "--listen-address", "127.0.0.1", "--port", "0"]);
  expect(stdout).toMatch(/^warning +engine +The execution client at \S+ is syncing\.\n +→ Keep it/m);
  expect(code).toBe(stdout.includes("Errors: 0.") ? 2 : 1);
});
