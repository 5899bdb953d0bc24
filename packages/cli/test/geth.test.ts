import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { EngineMetrics, HttpEngine } from "@cresset/execution";
import { networkFromFolder, systemClock } from "@cresset/spec";
import { pino } from "pino";
import { Registry } from "prom-client";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { hasGo } from "../../../test-support/shared-data.ts";
import { devGenesis, gethProgram, plannedGeth, startGethNetwork } from "./geth-network.ts";
import { sszOf } from "./local-pair.ts";
import { expectRefusal, FREE_PORTS, run, scratchFolder, startNode, until } from "./processes.ts";

const SLOTS_PER_EPOCH = 8;
const GLOAS_EPOCH = 6;
const slotOf = async (node) => Number((await node.head()).header.message.slot);

async function blocksOf(node, epoch) {
  const slots = Array.from({ length: SLOTS_PER_EPOCH }, (_, offset) => epoch * SLOTS_PER_EPOCH + offset);
  const answers = await Promise.all(slots.map((slot) => node.get(`/eth/v2/beacon/blocks/${slot}`)));
  return answers
    .filter(({ data }) => data !== undefined)
    .map(({ version, data: { message } }) => {
      const { blob_kzg_commitments: commitments } = message.body.signed_execution_payload_bid?.message ?? message.body;
      return { version, slot: message.slot, commitments };
    });
}

const columnsOf = async (node, slot) => (await node.get(`/eth/v1/debug/beacon/data_column_sidecars/${slot}`)).data;

/** Once `epoch` is final, a node with the smallest custody and a new geth starts from there. `fork` is that epoch's. */
async function checkLateNode({ dev, join: joinWith }, epoch, fork) {
  await until(async () => Number((await dev.finalized()).epoch) >= epoch);
  const late = await joinWith(["--checkpoint-sync-url", dev.url, "--genesis-backfill"]);
  const { slot: anchor } = await late.logged("Began a new database");
  const slotWhenJoined = await slotOf(dev);
  await until(async () => (await slotOf(late)) > slotWhenJoined);
  const { root } = await late.head();
  expect((await dev.get(`/eth/v1/beacon/headers/${root}`)).data.canonical).toBe(true);
  await Promise.all(["blocks", "blob data"].map((subject) => late.logged(`Backfill of ${subject} is complete`)));
  expect((await late.get(`/eth/v2/beacon/blocks/${anchor}`)).version).toBe(fork);
  expect(await late.metrics()).toMatch(/^beacon_custody_groups_backfilled 4$/m);

  for (let past = 0; past < epoch; past++) {
    const blocks = await blocksOf(dev, past);
    expect(await blocksOf(late, past)).toEqual(blocks);
    for (const { slot, version } of blocks.filter(({ commitments }) => commitments.length > 0)) {
      const [kept, all] = [await columnsOf(late, slot), await columnsOf(dev, slot)];
      expect(kept).toHaveLength(all.length === 0 ? 0 : 4);
      expect(kept).toEqual(kept.map(({ index }) => all[index]));
      if (version !== "gloas") continue;
      const path = `/eth/v1/beacon/execution_payload_envelopes/${slot}`;
      expect((await late.get(path)).data).toEqual((await dev.get(path)).data);
    }
  }
  expect(await late.stop("SIGTERM")).toBe(0);
}

/** Stops the node, and starts another on its folder that leaves the transactions to geth. */
async function checkPrunedPayloads({ dev, geth, datadir }) {
  const routes = ["v2/beacon/blocks", "v1/beacon/execution_payload_envelopes"];
  const paths = Array.from({ length: (GLOAS_EPOCH + 1) * SLOTS_PER_EPOCH }, (_, slot) =>
    routes.map((route) => `/eth/${route}/${slot}`),
  );
  const answersOf = async (node) => {
    const answers = [];
    for (const path of paths.flat()) answers.push(await sszOf(node, path));
    return answers;
  };
  const whole = await answersOf(dev);
  expect(await dev.stop("SIGTERM")).toBe(0);
  expect((await run(["db", "prune", "--prune-payloads", "--datadir", datadir, ...geth.flags])).code).toBe(0);
  const { stdout } = await run(["db", "inspect", "--datadir", datadir]);
  for (const kind of ["blocks", "payloads"]) expect(stdout).toContain(`${kind} in files, without transactions`);
  const pruned = await startNode(["dev", "--datadir", datadir, "--external-validators", ...geth.flags, ...FREE_PORTS]);
  await until(async () => !(await answersOf(pruned)).includes(503));
  expect(await answersOf(pruned)).toEqual(whole);
  expect(await pruned.stop("SIGINT")).toBe(0);
}

/** Every version of `getBlobs` that this geth serves, for blobs that wait in its pool. */
async function checkPool({ geth: { url, secret }, folder, blobs: [{ hash, blob, cells, proofs }] }) {
  const { spec } = networkFromFolder(folder);
  const [logger, metrics] = [pino({ level: "silent" }), new EngineMetrics(new Registry())];
  const engine = new HttpEngine({ spec, url, secret, clock: systemClock, logger, metrics });
  onTestFinished(() => engine.close());
  const unknown = hash.with(5, hash[5] ^ 1);
  const found = await until(async () => (await engine.getBlobs("gloas", [hash]).catch(() => []))[0]);
  expect([toHex(found.blob) === toHex(blob), found.proofs.map(toHex)]).toEqual([true, proofs.map(toHex)]);

  const { versions } = await engine.identify({ code: "CR", name: "test", version: "1", commit: new Uint8Array(4) });
  expect(versions).toMatchObject([{ code: "GE" }]);
  const partial = await until(() => engine.getBlobs("gloas", [unknown, hash]).catch(() => false));
  expect(partial.map((each) => each !== undefined)).toEqual([false, true]);
  const columns = [1, 10, 127];
  const [none, some] = await until(() => engine.getCells([unknown, hash], columns).catch(() => false));
  expect(none).toEqual([undefined, undefined, undefined]);
  expect(some.map(({ cell }) => toHex(cell))).toEqual(columns.map((column) => toHex(cells[column])));
}

describe.runIf(hasGo("a network on real geth"))("cresset dev on real geth", () => {
  beforeAll(() => void gethProgram(), 900_000);

  test("finalizes across Electra, Fulu, a new blob limit and Gloas, takes in late nodes and outlives geth's restarts", async () => {
    const schedule = ["--fork", "electra", "--fork-epoch", `fulu=1,gloas=${GLOAS_EPOCH}`, "--blob-limit", "2=1"];
    // This geth has no peers, and is wiped below, so only the node can give it the transactions back.
    const network = await startGethNetwork([...schedule, "--validators", "16", "--prune-payloads=false"], 2);
    const { dev, geth, blobs } = network;
    await checkLateNode(network, 2, "fulu");
    await checkLateNode(network, GLOAS_EPOCH + 1, "gloas");

    const epochs = await Promise.all([0, 1, 2, GLOAS_EPOCH].map((epoch) => blocksOf(dev, epoch)));
    expect(epochs.map((blocks) => blocks.at(-1).version)).toEqual(["electra", "fulu", "fulu", "gloas"]);
    const most = epochs.slice(1).map((blocks) => Math.max(...blocks.map(({ commitments }) => commitments.length)));
    expect(most, [...network.sendingErrors].join("\n")).toEqual([2, 1, 1]);
    const { slot, commitments } = epochs[1].find((block) => block.commitments.length === 2);
    const sent = commitments.map((each) => toHex(blobs.find(({ commitment }) => toHex(commitment) === each).blob));
    expect((await dev.get(`/eth/v1/beacon/blobs/${slot}`)).data.map((blob, at) => blob === sent[at])).toEqual([
      true,
      true,
    ]);
    const finalBlock = await until(() =>
      geth.call("eth_getBlockByNumber", ["finalized", false], (json) =>
        json.field("slotNumber").orNothing()?.quantity(),
      ),
    );
    expect(finalBlock).toBeGreaterThanOrEqual(GLOAS_EPOCH * SLOTS_PER_EPOCH);

    // What a killed geth keeps is chance, and with blocks but no state it needs peers. So it keeps all, or nothing.
    for (const [signal, genesis] of [["SIGTERM"], ["SIGKILL", join(network.folder, "genesis.json")]]) {
      await geth.kill(signal);
      await until(async () => (await dev.get("/eth/v1/node/syncing")).data.el_offline);
      const slotWhenKilled = await slotOf(dev);
      await geth.start(genesis);
      await until(async () => (await slotOf(dev)) > slotWhenKilled + 2);
      expect((await dev.get("/eth/v1/node/syncing")).data).toMatchObject({ el_offline: false, is_optimistic: false });
    }

    await checkPrunedPayloads(network);
    await checkPool(network);
  }, 480_000);

  test("takes its genesis from a geth that is running", async () => {
    const [geth, datadir, file] = [await plannedGeth(), scratchFolder(), join(scratchFolder(), "genesis.json")];
    const genesis = devGenesis();
    writeFileSync(
      file,
      JSON.stringify({ ...genesis, config: { ...genesis.config, bogotaTime: undefined, chainId: 77 } }),
    );
    await geth.start(file);
    const flags = ["dev", "--validators", "8", "--slot-ms", "1000", ...FREE_PORTS];
    await expectRefusal([...flags, ...geth.flags, "--fork-epoch", "gloas=1"], "--execution-genesis");
    const dev = await startNode([...flags, ...geth.flags, "--datadir", datadir]);
    await until(async () => (await geth.call("eth_blockNumber", [], (json) => json.quantity())) >= 2n);
    expect(readFileSync(join(datadir, "network/config.yaml"), "utf8")).toMatch(/^DEPOSIT_CHAIN_ID: 77$/m);
    await dev.stop("SIGTERM");
    await expectRefusal([...flags, "--datadir", datadir], "need a real execution client");
    await expectRefusal([...flags, ...geth.flags], "has blocks already");
  });
});
