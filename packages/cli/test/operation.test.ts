// One live network, as an operator's browser and Prometheus meet it.
import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createBeaconClient } from "@cresset/api";
import { packageFile, toHex } from "@cresset/crypto";
import { computeSigningRoot, domainAt, networkFromFolder } from "@cresset/spec";
import { chromium } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { findProgram, hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { KEYS, lighthouseFolder } from "./key-folders.ts";
import { reachesFinality, startLeader } from "./local-pair.ts";
import { mockEngine } from "./mock-engine.ts";
import { scratchFolder, serve, start, startNode, startProgram, until } from "./processes.ts";

const BROWSER = findProgram("the dashboard", "chromium", "chromium-browser", "google-chrome");
const PROMTOOL = findProgram("the metrics", "promtool") && hasSharedData("the metrics");
const HOSTILE = "<img src=x onerror=alert(1)>";
const inDocker = (path) => fileURLToPath(packageFile(`docker/${path}`));

async function openPage(url) {
  const browser = await chromium.launch({
    executablePath: BROWSER,
    args: ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(120_000);
  const errors = [];
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && errors.push(message.text()));
  for (const event of ["pageerror", "dialog"]) page.on(event, (what) => errors.push(`${event} ${what}`));
  const answer = await page.goto(url);
  return { page, errors, headers: answer.headers() };
}

test.skipIf(!BROWSER)(
  "the dashboard follows a live network, keeps outside text as text, and says when the node is gone",
  async () => {
    const leader = await startLeader(["--slot-ms", "1000", "--keys", "0..7"]);
    const { page, errors, headers } = await openPage(leader.url);
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
    const card = (name) => page.getByRole("region", { name, exact: true });
    const headSlot = async () => Number(await page.locator(".figures .value").first().textContent());
    await card("Peers").getByText("No peer is connected").waitFor();
    const first = await headSlot();

    const { flags } = await lighthouseFolder([8, 9, 10, 11, 12, 13, 14, 15]);
    start([
      "validator",
      ...leader.network,
      ...flags,
      "--datadir",
      scratchFolder(),
      "--beacon-nodes",
      leader.url,
      "--init-slashing-protection",
      "--graffiti",
      HOSTILE,
    ]);
    await startNode([...leader.joining, "--datadir", scratchFolder()]);
    await card("Peers")
      .getByText(/^Cresset\/v/)
      .waitFor();
    await until(async () => (await headSlot()) > first + 3);
    await card("Recent slots").getByText(HOSTILE, { exact: true }).waitFor();
    await card("Validators")
      .getByRole("img", { name: /^Vote in slot \d+: done$/ })
      .first()
      .waitFor();
    await card("Block arrival").locator("canvas").waitFor();

    // By keyboard: the theme's button, and then the grid.
    for (const key of ["Tab", "Enter", "Tab", "ArrowLeft"]) await page.keyboard.press(key);
    const chosen = await page.evaluate(() => /\d+/.exec(document.activeElement.ariaLabel)[0]);
    await card("Recent slots").getByText(`Slot ${chosen}`, { exact: true }).waitFor();
    expect(await page.evaluate(() => document.documentElement.dataset.theme)).toBe("dark");

    await page.route("**/status", async (route) => {
      const json = await (await route.fetch()).json();
      await route.fulfill({
        json: { ...json, peers: json.peers.map((peer) => ({ ...peer, agent: `${HOSTILE}\u202e` })) },
      });
    });
    await card("Peers").getByText(`${HOSTILE}\ufffd`).waitFor();
    await page.unrouteAll({ behavior: "wait" });
    expect(await page.locator("main img").count()).toBe(0);
    await page.setViewportSize({ width: 360, height: 740 });
    await page.waitForFunction(() => document.documentElement.scrollWidth <= 360);
    expect(errors).toEqual([]);

    await leader.stop("SIGTERM");
    await page.getByRole("status").getByText("The node is not answering").waitFor();
  },
);

async function startPrometheus(targets) {
  const folder = scratchFolder();
  const jobs = Object.entries(targets).map(([name, url]) => ({
    job_name: `cresset-${name}`,
    static_configs: [{ targets: [new URL(url).host] }],
  }));
  writeFileSync(
    join(folder, "config.yml"),
    JSON.stringify({
      global: { scrape_interval: "1s" },
      rule_files: [inDocker("prometheus/alerts.yml")],
      scrape_configs: jobs,
    }),
  );
  const log = startProgram(folder, "prometheus", "prometheus", [
    "--config.file=config.yml",
    "--storage.tsdb.path=data",
    "--web.listen-address=127.0.0.1:0",
  ]);
  const [, address] = await until(
    () => /ready to receive/.test(log()) && /msg="Listening on" (?:component=\S+ )?address=(\S+)/.exec(log()),
  );
  return async (query) => {
    const { data, error } = await (
      await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
    ).json();
    expect(error, query).toBeUndefined();
    return data.result.filter(({ value }) => value[1] !== "NaN");
  };
}

/** Signs a second vote for an epoch in which validator 0 has voted, and hands it to `node`. */
async function voteAgain(node, networkFolder) {
  const { spec } = networkFromFolder(networkFolder);
  const api = createBeaconClient(spec, { url: node.url });
  const { genesisValidatorsRoot } = (await api.getGenesis({})).data;
  const epoch = spec.epochAt(Number((await node.head()).header.message.slot)) - 1;
  const [{ slot, committeeIndex }] = (await api.getAttesterDuties({ epoch, body: [0] })).data;
  const honest = (await api.produceAttestationData({ slot, committeeIndex })).data;
  const data = { ...honest, source: { ...honest.source, root: new Uint8Array(32).fill(1) } };
  const domain = domainAt(spec, genesisValidatorsRoot, "BEACON_ATTESTER", epoch);
  const signature = KEYS[0].sign(computeSigningRoot(spec.types.phase0.AttestationData.hashTreeRoot(data), domain));
  await api.submitPoolAttestationsV2({
    version: "fulu",
    body: [{ committeeIndex: BigInt(committeeIndex), attesterIndex: 0n, data, signature }],
  });
}

test.skipIf(!PROMTOOL)(
  "Prometheus scrapes node and client, every Grafana query has data, and a double vote is slashed",
  async () => {
    const reports = [];
    const monitoring = [
      "--monitoring-endpoint",
      `${await serve((_, body) => reports.push(...JSON.parse(body)))}/?apikey=SECRET`,
      "--monitoring-endpoint-period",
      "2",
    ];
    const leader = await startLeader(["--slot-ms", "1000", "--external-validators"]);
    const standard = readFileSync(join(SHARED, "api/beacon-metrics.tsv"), "utf8")
      .trim()
      .split("\n")
      .slice(1)
      .map((line) => line.split("\t"));
    const atStart = await leader.metrics();
    for (const [name, type] of standard.slice(0, 21)) {
      expect(atStart).toContain(`# TYPE ${name} ${type}\n`);
      expect(atStart).toMatch(new RegExp(`^${name}(_count)? \\d`, "m"));
    }

    const { flags } = await lighthouseFolder([...KEYS.keys()]);
    const client = start([
      "validator",
      ...leader.network,
      ...flags,
      ...monitoring,
      "--datadir",
      scratchFolder(),
      "--beacon-nodes",
      leader.url,
      "--init-slashing-protection",
      "--metrics",
      "--metrics-port",
      "0",
    ]);
    const watching = ["--slasher", "--validator-monitor-pubkeys", toHex(KEYS[1].publicKey), ...monitoring];
    const node = await startNode([
      ...leader.joining,
      "--datadir",
      scratchFolder(),
      ...(await mockEngine()).flags,
      ...watching,
    ]);
    const urls = {
      beacon: (await node.logged("Serving metrics")).url,
      validator: (await client.logged("Serving metrics")).url,
    };
    const ask = await startPrometheus(urls);
    await reachesFinality(node, 1);

    for (const name of readdirSync(inDocker("grafana/dashboards"))) {
      const { panels, templating } = JSON.parse(readFileSync(inDocker(`grafana/dashboards/${name}`), "utf8"));
      const [
        {
          metric: { instance },
        },
      ] = await ask(/\((\w+),/.exec(templating.list[1].query)[1]);
      for (const { expr } of panels.flatMap(({ targets }) => targets)) {
        expect(
          await ask(expr.replaceAll("$instance", instance).replaceAll("$__rate_interval", "1m")),
          expr,
        ).not.toEqual([]);
      }
    }
    // The rules' own tests make their series up, so they would not notice a wrong name.
    for (const name of new Set(
      readFileSync(inDocker("prometheus/alerts.yml"), "utf8").match(/\b(beacon|cresset|libp2p)_\w+/g),
    )) {
      expect(await ask(name), name).not.toEqual([]);
    }
    for (const url of Object.values(urls)) {
      const { stdout, stderr } = spawnSync("promtool", ["check", "metrics"], {
        input: await (await fetch(url)).text(),
        encoding: "utf8",
      });
      const isOurs = (line) =>
        line !== "" && !line.startsWith("nodejs_") && !standard.some(([name]) => line.startsWith(`${name} `));
      expect(`${stdout}${stderr}`.split("\n").filter(isOurs)).toEqual([]);
    }
    const served = await node.metrics();
    expect(standard.map(([name]) => name).filter((name) => !served.includes(`# TYPE ${name} `))).toEqual([
      "store_beacon_block_cache_hit_total",
    ]);

    const latest = (process) => reports.findLast((report) => report.process === process);
    expect(latest("beaconnode")).toMatchObject({
      version: 1,
      client_name: "cresset",
      network_peers_connected: 1,
      sync_eth2_synced: true,
      slasher_active: true,
    });
    expect(latest("validator")).toMatchObject({ validator_total: 16, validator_active: 16 });
    expect(latest("system").disk_node_bytes_free).toBeGreaterThan(0);
    expect(JSON.stringify([node.logs, client.logs])).not.toContain("SECRET");

    await voteAgain(node, leader.network[1]);
    await until(async () => (await leader.get("/eth/v1/beacon/states/head/validators/0")).data.validator.slashed);
    await until(
      async () => (await leader.get("/cresset/v1/status")).health === "1 watched validator has been slashed.",
    );
  },
);

test.skipIf(!PROMTOOL)("promtool passes the alert rules' tests", () => {
  expect(
    execFileSync("promtool", ["test", "rules", inDocker("prometheus/alerts.test.yml")], { encoding: "utf8" }),
  ).toContain("SUCCESS");
});
