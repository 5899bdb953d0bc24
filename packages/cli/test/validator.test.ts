import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fromHex, toHex, verifySignature } from "@cresset/crypto";
import { builtInNetwork, computeDomain, computeSigningRoot, networkFromFolder } from "@cresset/spec";
import { expect, test } from "vitest";
import { readContract, schemaCheck } from "../../../test-support/contracts.ts";
import { hasSharedData } from "../../../test-support/shared-data.ts";
import { startSigner } from "../../validator/test/test-signer.ts";
import { KEYS, keystoreOf, lighthouseFolder, NAMES } from "./key-folders.ts";
import { expectRefusal, FREE_PORTS, run, scratchFolder, serve, start, startNode, until } from "./processes.ts";

const ADDRESS = `0x${"ab".repeat(20)}`;
const HOODI_ROOT = toHex(builtInNetwork("hoodi").genesisValidatorsRoot);
const SERVERS = ["--http", "--http-port", "0", "--metrics", "--metrics-port", "0"];

const historyOf = (root, names) =>
  JSON.stringify({
    metadata: { interchange_format_version: "5", genesis_validators_root: root },
    data: names.map((pubkey) => ({ pubkey, signed_blocks: [{ slot: "7" }], signed_attestations: [] })),
  });

async function startValidator(flags) {
  const client = start(["validator", ...flags, ...SERVERS]);
  const { url, tokenFile } = await client.logged("Serving the Keymanager API");
  const { url: metricsUrl } = await client.logged("Serving metrics");
  const token = readFileSync(tokenFile, "utf8");
  const check = schemaCheck(readContract("keymanager-api-v1.1.0"));
  async function call(method, template, body = undefined, key = "") {
    const headers = { authorization: `Bearer ${token}`, ...(body && { "content-type": "application/json" }) };
    const response = await fetch(url + template.replace("{pubkey}", key), {
      method,
      headers,
      body: JSON.stringify(body),
    });
    if (response.status !== 200) return response.status;
    const json = await response.json();
    expect(check(method, template, 200, json)).toEqual([]);
    return json;
  }
  const stop = (signal) => client.child.kill(signal) && client.exited.then(([code]) => code);
  return { ...client, url, tokenFile, token, call, stop, metrics: async () => (await fetch(metricsUrl)).text() };
}

const offline = async (datadir = scratchFolder()) => [
  "--network",
  "hoodi",
  "--datadir",
  datadir,
  "--beacon-nodes",
  await serve(() => undefined),
];
const statuses = ({ data }) => data.map(({ status }) => status);
const withContracts = test.skipIf(!hasSharedData("the validator client against its contracts"));

withContracts(
  "it finalizes across Electra, Fulu and Gloas, with keys from a folder and from a signer that comes late",
  async () => {
    const devFolder = scratchFolder();
    const forks = ["--fork", "electra", "--fork-epoch", "fulu=2", "--fork-epoch", "gloas=4"];
    const chain = [...forks, "--validators", "16", "--slot-ms", "1000", "--external-validators"];
    const network = join(devFolder, "network");
    const first = await startNode(["dev", ...chain, "--datadir", devFolder, ...FREE_PORTS]);
    await first.stop("SIGTERM");
    // So that validators may exit at once.
    const config = readFileSync(join(network, "config.yaml"), "utf8");
    writeFileSync(join(network, "config.yaml"), config.replace(/^(SHARD_COMMITTEE_PERIOD:).*/m, "$1 0"));
    const node = await startNode(["dev", ...chain, "--datadir", devFolder, ...FREE_PORTS]);
    const signer = await startSigner(networkFromFolder(network).spec, undefined);
    const folder = await lighthouseFolder([0, 1, 2, 3, 4, 5, 6, 7]);
    const place = ["--testnet-dir", network, "--datadir", scratchFolder(), "--beacon-nodes", node.url, ...folder.flags];
    const own = ["--init-slashing-protection", "--web3signer-url", signer.url, "--suggested-fee-recipient", ADDRESS];
    const client = await startValidator([...place, ...own, "--graffiti", "hello"]);
    await client.logged("The remote signer does not answer, and is asked again each slot");
    signer.keys = [];
    await client.logged("The remote signer lists no keys yet");
    signer.keys = KEYS.slice(8);

    await until(async () => Number((await node.finalized()).epoch) >= 4);
    const { version, data } = await node.get("/eth/v2/beacon/blocks/finalized");
    expect([(await node.get("/eth/v2/beacon/blocks/head")).version, data.message.body.graffiti]).toEqual([
      "gloas",
      toHex(Buffer.from("hello")).padEnd(66, "0"),
    ]);
    expect(["fulu", "gloas"]).toContain(version);
    expect(client.logs.findLast(({ msg }) => msg === "Epoch summary")).toMatchObject({ keys: 16, validators: 16 });
    expect(await client.metrics()).toMatch(/^cresset_validator_keys\{state="signing"\} 16$/m);

    const exit = await client.call("POST", "/eth/v1/validator/{pubkey}/voluntary_exit", undefined, NAMES[9]);
    expect([exit.data.message.validator_index, signer.types.has("VOLUNTARY_EXIT")]).toEqual(["9", true]);
    const exiting = ["keys", "exit", ...place, "--pubkeys", NAMES[1]];
    expect((await run(exiting, {}, "yes\n")).stderr).toContain("nothing was signed");
    const { stdout, stderr } = await run(exiting, {}, "exit for good\n");
    expect([stdout, stderr]).toEqual([
      expect.stringContaining("Published the exit of validator 1"),
      expect.not.stringContaining("error"),
    ]);
    const headers = { "content-type": "application/json" };
    const submitted = { method: "POST", headers, body: JSON.stringify(exit.data) };
    expect((await fetch(`${node.url}/eth/v1/beacon/pool/voluntary_exits`, submitted)).status).toBe(200);
    expect(await client.stop("SIGTERM")).toBe(0);
  },
);

withContracts("the Keymanager API imports, sets and deletes, and all of it outlasts a kill", async () => {
  const datadir = scratchFolder();
  const flags = [...(await offline(datadir)), ...(await lighthouseFolder([3])).flags];
  const first = await startValidator([...flags, "--init-slashing-protection"]);
  const unauthorized = [{}, { authorization: "Bearer wrong" }].map((headers) =>
    fetch(`${first.url}/eth/v1/keystores`, { headers }),
  );
  expect((await Promise.all(unauthorized)).map(({ status }) => status)).toEqual([401, 403]);
  await expectRefusal(["validator", ...flags], "another process");

  const keystores = [await keystoreOf(0), "{", await keystoreOf(1), await keystoreOf(2), await keystoreOf(0)];
  const body = {
    keystores,
    passwords: ["pass 0", "", "wrong", "pass 2", "pass 0"],
    slashing_protection: historyOf(HOODI_ROOT, [NAMES[0]]),
  };
  const foreign = { ...body, slashing_protection: historyOf(`0x${"11".repeat(32)}`, []) };
  expect(new Set(statuses(await first.call("POST", "/eth/v1/keystores", foreign)))).toEqual(new Set(["error"]));
  expect(statuses(await first.call("POST", "/eth/v1/keystores", body))).toEqual([
    "imported",
    "error",
    "error",
    "imported",
    "duplicate",
  ]);
  const url = await serve(() => undefined);
  const remoteKeys = [
    { pubkey: NAMES[5], url },
    { pubkey: NAMES[0], url },
    { pubkey: "0x12", url },
    { pubkey: NAMES[6], url },
  ];
  expect(statuses(await first.call("POST", "/eth/v1/remotekeys", { remote_keys: remoteKeys }))).toEqual([
    "imported",
    "duplicate",
    "error",
    "imported",
  ]);
  expect(statuses(await first.call("DELETE", "/eth/v1/remotekeys", { pubkeys: [NAMES[6], NAMES[7]] }))).toEqual([
    "deleted",
    "not_found",
  ]);
  const settings = {
    feerecipient: { ethaddress: ADDRESS },
    gas_limit: { gas_limit: "18446744073709551615" },
    graffiti: { graffiti: "é\n" },
  };
  const route = (name) => `/eth/v1/validator/{pubkey}/${name}`;
  for (const [name, value] of Object.entries(settings))
    expect(await first.call("POST", route(name), value, NAMES[2])).toBe(202);
  expect(await first.call("POST", route("feerecipient"), { ethaddress: `0x${"00".repeat(20)}` }, NAMES[2])).toBe(400);
  expect(await first.call("POST", route("graffiti"), { graffiti: "é".repeat(17) }, NAMES[2])).toBe(400);
  expect(await first.call("GET", route("gas_limit"), undefined, NAMES[9])).toBe(404);
  for (const file of [first.tokenFile, join(datadir, "secrets", NAMES[2])])
    expect(statSync(file).mode & 0o777).toBe(0o600);

  const leaving = { pubkeys: [NAMES[0], NAMES[3], NAMES[5], NAMES[9]] };
  const deleted = await first.call("DELETE", "/eth/v1/keystores", leaving);
  expect(statuses(deleted)).toEqual(["deleted", "deleted", "error", "not_found"]);
  expect(JSON.parse(deleted.slashing_protection).data.map(({ signed_blocks }) => signed_blocks)).toEqual([
    [{ slot: "7" }],
    [],
  ]);
  expect(readdirSync(join(datadir, "secrets"))).toEqual([NAMES[2]]);
  await first.stop("SIGKILL");

  const second = await startValidator(flags);
  const again = await second.call("DELETE", "/eth/v1/keystores", leaving);
  expect([statuses(again).slice(0, 2), again.slashing_protection]).toEqual([
    ["not_active", "not_active"],
    deleted.slashing_protection,
  ]);
  expect((await second.call("GET", "/eth/v1/keystores")).data).toEqual([
    { validating_pubkey: NAMES[2], derivation_path: "m/1", readonly: false },
  ]);
  expect((await second.call("GET", "/eth/v1/remotekeys")).data).toMatchObject([{ pubkey: NAMES[5], url }]);
  for (const [name, value] of Object.entries(settings)) {
    expect((await second.call("GET", route(name), undefined, NAMES[2])).data).toMatchObject(value);
    expect(await second.call("DELETE", route(name), undefined, NAMES[2])).toBe(204);
  }
  expect((await second.call("GET", route("gas_limit"), undefined, NAMES[2])).data.gas_limit).toBe("60000000");
  expect(JSON.stringify([first.logs, second.logs])).not.toMatch(new RegExp(`pass 0|${first.token}`));
});

withContracts(
  "Lighthouse's folder loads less its disabled keys, which wait for their history, and settings come from files",
  async () => {
    const [{ keys, flags }, datadir, files] = [await lighthouseFolder([0, 1, 2]), scratchFolder(), scratchFolder()];
    const definitions = `- enabled: False\r\n  voting_public_key: "${NAMES[1]}"\r\n- enabled: true\r\n  voting_public_key: ${NAMES[0]}\r\n  graffiti: mine\r\n  voting_keystore_path: /moved/away.json\r\n`;
    writeFileSync(join(keys, "validator_definitions.yml"), definitions);
    writeFileSync(join(keys, "slashing_protection.sqlite"), "theirs");
    writeFileSync(
      join(files, "settings.yaml"),
      `proposer_config:\n  "${NAMES[2]}": {gas_limit: 70000000}\ndefault_config: {graffiti: ours}\n`,
    );
    const all = [...(await offline(datadir)), ...flags, "--proposer-settings-file", join(files, "settings.yaml")];
    const held = await startValidator([...all, "--init-slashing-protection"]);
    expect(await held.metrics()).toMatch(/^cresset_validator_keys\{state="needs_history"\} 2$/m);
    expect(held.logs.find(({ level }) => level === "error").msg).toMatch(
      /lighthouse account .* export .*cresset keys import-history --network hoodi/,
    );
    const setting = async (name, key) =>
      (await held.call("GET", `/eth/v1/validator/{pubkey}/${name}`, undefined, key)).data[name];
    expect([
      await setting("graffiti", NAMES[0]),
      await setting("graffiti", NAMES[2]),
      await setting("gas_limit", NAMES[2]),
    ]).toEqual(["mine", "ours", "70000000"]);
    await held.stop("SIGTERM");

    const place = ["--network", "hoodi", "--datadir", datadir];
    await expectRefusal(["keys", "import", ...place, flags[2], flags[3], keys], "import-history");
    writeFileSync(join(files, "in.json"), historyOf(HOODI_ROOT, [NAMES[0]]));
    expect((await run(["keys", "import-history", ...place, join(files, "in.json")])).code).toBe(0);
    expect((await run(["keys", "export-history", ...place, join(files, "out.json")])).code).toBe(0);
    expect(readFileSync(join(files, "out.json"), "utf8")).toBe(historyOf(HOODI_ROOT, [NAMES[0]]));
    expect(await (await startValidator(all)).metrics()).toMatch(/"signing"\} 1\n.*"needs_history"\} 1$/m);
  },
);

test("it refuses to start without a sound database of this chain, or with unsafe flags", async () => {
  const datadir = scratchFolder();
  const base = ["validator", ...(await offline(datadir))];
  const init = [...base, "--init-slashing-protection"];
  await expectRefusal(base, "missing", "--init-slashing-protection");
  await expectRefusal([...init, "--http", "--http-address", "0.0.0.0"], "--unencrypted-http-transport");
  await expectRefusal([...init, "--http", "--http-token-path", join(datadir, "absent")], "absent", "no such file");
  await expectRefusal([...init, "--beacon-nodes", await serve(() => undefined), "--quorum", "1"], "more than half");
  await expectRefusal([...init, "--suggested-fee-recipient", `0x${"aB".repeat(20)}`], "checksum");
  const client = start(init);
  await client.logged("Loaded keys");
  client.child.kill("SIGKILL");
  await client.exited;
  await expectRefusal(init.with(2, "sepolia"), "is for hoodi");
  writeFileSync(join(datadir, "validators/slashing-protection.log"), "");
  await expectRefusal(init, "damaged");
});

test("keys that are created can be recovered, imported, listed and opened from the cache", async () => {
  const [folder, datadir] = [scratchFolder(), scratchFolder()];
  const [mnemonic, password] = [join(folder, "mnemonic"), join(folder, "password")];
  writeFileSync(password, "a long enough password\n");
  const terms = [
    "--network",
    "hoodi",
    "--withdrawal-address",
    ADDRESS,
    "--password-file",
    password,
    "--mnemonic-file",
    mnemonic,
  ];
  const made = await run(["keys", "create", ...terms, "--count", "3", "--output-dir", join(folder, "new")]);
  const names = made.stdout.match(/^0x\w+/gm);
  const recovered = await run([
    "keys",
    "recover",
    ...terms,
    "--first-index",
    "2",
    "--output-dir",
    join(folder, "again"),
  ]);
  expect(recovered.stdout.match(/^0x\w+/gm)).toEqual([names[2]]);
  expect(statSync(mnemonic).mode & 0o777).toBe(0o600);
  await expectRefusal(["keys", "create", ...terms], "exists already");

  const { spec } = builtInNetwork("hoodi");
  const [deposit] = JSON.parse(readFileSync(join(folder, "new", readdirSync(join(folder, "new")).sort()[0]), "utf8"));
  const message = {
    pubkey: fromHex(deposit.pubkey),
    withdrawalCredentials: fromHex(`01${"00".repeat(11)}${"ab".repeat(20)}`),
    amount: 32n * 10n ** 9n,
  };
  const root = computeSigningRoot(
    spec.types.phase0.DepositMessage.hashTreeRoot(message),
    computeDomain("DEPOSIT", fromHex("10000910")),
  );
  expect(verifySignature(message.pubkey, root, fromHex(deposit.signature))).toBe(true);

  const place = ["--network", "hoodi", "--datadir", datadir];
  expect((await run(["keys", "import", ...place, "--password-file", password, join(folder, "new")])).stdout).toContain(
    "Imported 3 keys",
  );
  expect((await run(["keys", "list", ...place])).stdout.match(/^0x\w+/gm)).toEqual(names.toSorted());
  const cache = join(datadir, "validators/key-cache.bin");
  const caches = [];
  for (const damage of [false, true, false]) {
    const client = start(["validator", ...(await offline(datadir)), "--init-slashing-protection"]);
    expect(await client.logged("Loaded keys")).toMatchObject({ keys: 3, failed: 0 });
    client.child.kill("SIGTERM");
    await client.exited;
    caches.push(toHex(readFileSync(cache)));
    if (damage) writeFileSync(cache, readFileSync(cache).fill(0, 200, 210));
  }
  // A cache that has opened is left as it is, and one that has not is made anew.
  expect([caches[1] === caches[0], caches[2] === caches[1]]).toEqual([true, false]);
});
