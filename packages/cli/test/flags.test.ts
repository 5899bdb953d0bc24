import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { commandTree } from "../src/cli.ts";
import { defineCommand } from "../src/flags/define-command.ts";
import { NODE_FLAGS, nodeOptionsOf } from "../src/flags/node-flags.ts";
import { asTextLine } from "../src/logs/text-line.ts";
import { expectRefusal, run, scratchFolder } from "./processes.ts";

afterEach(() => vi.unstubAllEnvs());

async function parsed(parameters) {
  let result: unknown;
  const command = defineCommand("beacon", NODE_FLAGS, async (values) => {
    result = values;
  });
  await command.parseAsync(parameters, { from: "user" });
  return result;
}

function file(name, contents) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, contents);
  return path;
}

const ADDRESS = `0x00${"ab".repeat(19)}`;
const YAML = `http: true\nhttp-port: 6000\nlisten-address: [127.0.0.1, "::1"]\nsuggested-fee-recipient: ${ADDRESS}\n`;
const TOML = `http = true\nhttp_port = 6000\nlisten-address = ["127.0.0.1", "::1"]\nsuggested-fee-recipient = ${ADDRESS}\n`;

test.each([
  ["a.yaml", YAML],
  ["a.toml", TOML],
  ["windows.yaml", Buffer.from(`\ufeff${YAML.replaceAll("\n", " \r\n")}`, "utf16le")],
  ["bom.TOML", `\ufeff${TOML.replaceAll("\n", "\r\n")}`],
  ["latin.yaml", Buffer.from(`# café\n${YAML}`, "latin1")],
  ["pasted.toml", `\`\`\`toml\n${TOML}\`\`\`\n`],
  ["shouting.yml", YAML.toUpperCase()],
])("flags come from %s", async (name, contents) => {
  expect(await parsed(["--config", file(name, contents)])).toMatchObject({
    http: true,
    httpPort: 6000,
    listenAddress: ["127.0.0.1", "::1"],
    suggestedFeeRecipient: Uint8Array.of(0, ...new Array(19).fill(0xab)),
  });
});

test("execution clients share one secret, or have one each", async () => {
  const engines = async (secrets) =>
    nodeOptionsOf(
      await parsed(["--execution-endpoint", "a", "--execution-endpoints", "b", "--execution-jwt", secrets]),
    );
  expect((await engines("x")).engine.map(Object.values).join(" ")).toBe("a,x b,x");
  expect((await engines("x,y")).engine.map(Object.values).join(" ")).toBe("a,x b,y");
  await expect(engines("x,y,z")).rejects.toThrow("give one, or one for each");
});

test("banned roots come from the flag or from a file, as people save it", async () => {
  const roots = ["ab", "cd"].map((digits) => `0x${digits.repeat(32)}`);
  const banned = async (value) => nodeOptionsOf(await parsed(["--invalid-block-roots", value])).bannedRoots;
  expect(await banned(roots.join().toUpperCase())).toEqual(roots);
  const text = `\ufeff# bad blocks\r\n"${roots[0]}",\r\n  ${roots[1].slice(2).toUpperCase()} # a twin\r\n`;
  for (const contents of [text, Buffer.from(text, "utf16le")])
    expect(await banned(file("roots", contents))).toEqual(roots);
  await expect(banned(roots[0].slice(0, -1))).rejects.toThrow("64 hexadecimal digits, not 63");
  await expect(banned(file("roots", `${roots[0]}\n0x12`))).rejects.toThrow("entry 2 is not a block root");
});

test("the command line comes before variables, and variables before the file", async () => {
  vi.stubEnv("CRESSET_CONFIG", file("a.yaml", "port: 1\nhttp-port: 1\nmetrics-port: 1\nhttp: true\nquic-port: 1"));
  vi.stubEnv("CRESSET_PORT", "2");
  vi.stubEnv("CRESSET_HTTP_PORT", "2");
  vi.stubEnv("CRESSET_HTTP", "false");
  vi.stubEnv("CRESSET_QUIC_PORT", "");
  expect(await parsed(["--port=3", "--jwt-secrets", "jwt"])).toMatchObject({
    port: 3,
    httpPort: 2,
    metricsPort: 1,
    http: false,
    quicPort: 1,
    executionJwt: ["jwt"],
  });
});

test("a bad value is refused with the place that it came from", async () => {
  const path = file("a.yaml", "port: many");
  await expect(parsed(["--config", path])).rejects.toThrow(`${path}: port: expected a whole number`);
  await expect(parsed(["--config", file("b.yaml", "htpp: true")])).rejects.toThrow(
    "no flag --htpp. Did you mean http?",
  );
  vi.stubEnv("CRESSET_HTTP", "perhaps");
  await expect(parsed([])).rejects.toThrow("CRESSET_HTTP: expected true or false");
});

test.each([
  [["beacon", "--no-such-flag-at-all"], "--no-such-flag-at-all"],
  [["beacon", "--chekpoint-sync-url", "x"], "Did you mean --checkpoint-sync-url?"],
  [["becon"], "Did you mean beacon?"],
  [["dev", "--slasher-history-length", "9"], "--slasher-history-length needs --slasher"],
  [["beacon", "--network", "ropsten"], "expected one of mainnet"],
  [["beacon", "--network", "hoodi", "--testnet-dir", "x"], "not both"],
  [["bn", "--http-port", "6000"], "--http-port needs --http"],
  [["beacon_node", "--execution-endpoint", "http://127.0.0.1:1"], "needs --execution-jwt"],
  [["dev", "--port", "1", "--port", "2"], "more than once"],
  [["dev", "--fork-epoch", "deneb=3"], "deneb is not after fulu"],
  [["dev", "--validators", "3"], "at least 8"],
  [["dev", "--supernode", "--semi-supernode"], "only one of --supernode"],
  [["dev", "--keys", "60..64"], "has validators 0..63"],
  [["dev", "--keys", "9..3"], "ascending"],
  [["dev", "--testnet-dir", "x"], "needs --keys"],
  [["dev", "--testnet-dir", "x", "--keys", "0..3", "--slot-ms", "500"], "--slot-ms is for a new network"],
  [["replay", "--state", "a", "b"], "Give --network or --testnet-dir"],
])("cresset %j is refused", (parameters, cause) => expectRefusal(parameters, cause));

test("text from outside stays on its own line of the log", () => {
  const line = asTextLine(JSON.stringify({ time: "T", level: "info", msg: "A\nB", agent: "x\u001b[2J\u202e\ny" }));
  expect(line).toBe('T INFO  A\\u{a}B        agent="x\\u001b[2J\\u{202e}\\ny"\n');
});

test("a switch takes a value after an equals sign, or true or false as the next word", async () => {
  const { retention, purgeDb } = nodeOptionsOf(
    await parsed(["--prune-blobs=False", "--prune-payloads", "false", "--archive", "--purge-db=no"]),
  );
  expect([retention, purgeDb]).toEqual([{ sidecars: true, payloads: true, archive: true }, false]);
  await expect(parsed(["--archive=maybe"])).rejects.toThrow('--archive: expected true or false, not "maybe"');
  await expect(parsed(["--archive", "--archive=false"])).rejects.toThrow("more than once");
});

test.each([
  ["2GiB", 2 ** 31],
  ["2g", 2 ** 31],
  ["1.5 GB", 1.5e9],
  ["768Mi", 768 * 2 ** 20],
])("--memory-budget %s is %d bytes", async (text, bytes) => {
  expect(nodeOptionsOf(await parsed(["--memory-budget", text])).memoryBudget).toBe(bytes);
});

test.each([
  ["20Mbit", 2.5e6],
  ["20 Mbps", 2.5e6],
  ["20mb/s", 2.5e6],
  ["20MBIT/S", 2.5e6],
  ["2.5MB", 2.5e6],
  ["2.5MBps", 2.5e6],
  ["512KiB/s", 2 ** 19],
])("--max-bandwidth %s is %d bytes a second", async (text, bytes) => {
  expect(nodeOptionsOf(await parsed(["--max-bandwidth", text])).peers.maxUpload).toBe(bytes);
});

test.each([
  ["--memory-budget", "2048", "with its unit"],
  ["--memory-budget", "100MiB", "from 512MiB"],
  ["--max-bandwidth", "20", "in bits"],
  ["--max-bandwidth", "20mb", "in bits"],
  ["--max-bandwidth", "1kbit", "256kbit or more"],
])("%s %s is refused", async (flag, text, advice) => {
  await expect(parsed([flag, text])).rejects.toThrow(advice);
});

test("a misspelt variable gets a suggestion, a stranger's is left alone, and quotes are taken off", async () => {
  const warnings = vi.spyOn(console, "error").mockImplementation(() => {});
  vi.stubEnv("CRESSET_HTTP_PROT", "1");
  vi.stubEnv("CRESSET_SERVICE_HOST", "10.0.0.1");
  vi.stubEnv("CRESSET_PORT", '"7"');
  expect(await parsed([])).toMatchObject({ port: 7 });
  expect(warnings.mock.calls).toEqual([["warning: CRESSET_HTTP_PROT is not read. Did you mean CRESSET_HTTP_PORT?"]]);
  warnings.mockRestore();
});

test("watched keys come from the flag or from a file, as a list of any kind", async () => {
  const keys = ["ab", "cd"].map((digits) => `0x${digits.repeat(48)}`);
  for (const value of [
    keys.join(),
    file("a", JSON.stringify(keys)),
    file("b", `- ${keys.join("\r\n- ").toUpperCase()}`),
  ]) {
    expect(nodeOptionsOf(await parsed(["--validator-monitor-pubkeys", value])).validatorMonitor.pubkeys).toEqual(keys);
  }
});

test.skipIf(!hasSharedData("the flags that launchers use"))("every flag that launchers use is there", () => {
  const rows = readFileSync(join(SHARED, "INTERFACE.md"), "utf8").match(/^\| [A-Z]\w+ \| (`--|The flags).*/gm);
  expect(rows).toHaveLength(6);
  for (const row of rows) {
    const command = commandTree().commands.find(
      (each) => each.name() === (row.startsWith("| Validator") ? "validator" : "beacon"),
    );
    const wanted = [...row.matchAll(/`(--[\w-]+)(?:\{(.*?)\}([\w-]*))?/g)].flatMap(
      ([, start, choices = "", end = ""]) => choices.split(",").map((choice) => start + choice + end),
    );
    expect(command.options.map(({ long }) => long)).toEqual(expect.arrayContaining(wanted));
  }
});

test("bash completes commands and flags, and leaves values to the shell", async () => {
  const { stdout: script } = await run(["completion", "bash"]);
  const complete = (line) =>
    execFileSync(
      "bash",
      [
        "-c",
        `${script}\nCOMP_WORDS=(cresset ${line}); COMP_CWORD=${line.split(" ").length}; _cresset; echo "\${COMPREPLY[*]}"`,
      ],
      { encoding: "utf8" },
    ).trim();
  expect(["do", "keys import-", "bn --http --slasher-h", "db check --datad", "vc --datadir b"].map(complete)).toEqual([
    "doctor",
    "import-history",
    "--slasher-history-length",
    "--datadir",
    "",
  ]);
});
