import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { sha256, toHex } from "@cresset/crypto";
import { networkFromFolder } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { expect, test } from "vitest";
import { contentsOf } from "../../storage/test/folders.ts";
import { catchUp, metricOf, reachesFinality, slotOf, sszOf, startLeader } from "./local-pair.ts";
import { expectRefusal, FREE_PORTS, run, scratchFolder, startNode, until } from "./processes.ts";

async function db(...parameters) {
  const { code, stdout, stderr } = await run(["db", ...parameters]);
  expect(code, stderr).toBe(0);
  return stdout;
}

const inspect = async (datadir) => JSON.parse(await db("inspect", "--json", "--datadir", datadir));

/** In the history this stays within the first era, however long the chain has grown. */
const LAST_BYTE_TO_FLIP = 10_000;

function flip(path) {
  const bytes = readFileSync(path);
  const at = Math.min(bytes.length >> 1, LAST_BYTE_TO_FLIP);
  writeFileSync(path, bytes.with(at, bytes[at] ^ 1));
}

test("a Gloas archive serves every state, and its database can be inspected, exported, imported, repaired and pruned", async () => {
  const dev = await startLeader(["--fork", "gloas", "--slot-ms", "400", "--archive"]);
  const { datadir, network } = dev;
  const { spec } = networkFromFolder(network[1]);
  const stateAt = async (node, slot) =>
    decodeState(spec, Buffer.from(await sszOf(node, `/eth/v2/debug/beacon/states/${slot}`), "hex"));
  await expectRefusal(["db", "check", "--datadir", datadir], "another node is using");
  await reachesFinality(dev, 9);
  const recorded = [...(await stateAt(dev, 64)).stateRoots].map(toHex);
  const expectEveryState = async (node) => {
    for (const [slot, root] of recorded.entries())
      expect([slot, toHex((await stateAt(node, slot)).root())]).toEqual([slot, root]);
  };
  await expectEveryState(dev);

  // A node that begins at a checkpoint becomes an archive too.
  const late = await startNode([
    ...dev.joining,
    "--datadir",
    scratchFolder(),
    "--checkpoint-sync-url",
    dev.url,
    "--archive",
  ]);
  await late.logged("The archive is complete");
  await expectEveryState(late);
  await late.stop("SIGINT");

  // Every slot is its validators', so a proposal is always due.
  const stopping = dev.stop("SIGTERM");
  const { slot: due } = await dev.logged("A proposal is due, and the node stops after it");
  expect(await stopping).toBe(0);
  const { holdings, keeps, format } = await inspect(datadir);
  expect([format, keeps.archive]).toEqual([2, true]);
  expect(holdings.find(({ kind }) => kind === "blocks, unfinalized").lastSlot).toBeGreaterThanOrEqual(due - 1);
  expect(await db("inspect", "--datadir", datadir)).toMatch(/^states, diffs of layer 3 +\d+ +8\.\.\d+ +[\d.]+ KiB$/m);

  const [eras, copy, again] = [scratchFolder(), scratchFolder(), scratchFolder()];
  expect(await db("export", eras, "--last-era", "1", "--datadir", datadir)).toContain("Wrote 2 era files");
  await expectRefusal(["db", "export", eras, "--first-era", "99", "--datadir", datadir], "the newest era that");
  await expectRefusal(["db", "import", eras, "--datadir", scratchFolder()], "dev-00001", "ends no era of this network");
  expect(await db("import", eras, "--datadir", copy, ...network)).toContain("Imported eras 0..1");
  await db("export", again, "--datadir", copy, ...network);
  expect(contentsOf(again)).toEqual(contentsOf(eras));

  const chain = join(datadir, "chain");
  const keys = contentsOf(join(datadir, "dev"));
  const states = join(chain, "states", "0000000000");
  for (const path of [join(states, readdirSync(states)[3]), join(chain, "history", "0000000000-0.blocks")]) flip(path);
  const damaged = await run(["db", "check", "--datadir", datadir]);
  expect([damaged.code, damaged.stdout.trim().split("\n").length]).toEqual([1, 2]);
  expect(damaged.stderr).toContain("cresset db repair");
  expect(await db("repair", "--datadir", datadir)).toMatch(/can come only from peers: \d+\n.*cresset beacon/);
  await db("import", eras, "--datadir", datadir);
  rmSync(join(chain, "db"), { recursive: true });
  await db("repair", "--datadir", datadir);
  await db("compact", "--datadir", datadir);
  expect(await db("check", "--datadir", datadir)).toBe("The database is whole.\n");
  expect([(await inspect(datadir)).missingSlots, readdirSync(join(chain, "history"))]).toEqual([
    [],
    ["0000000000-1.blocks"],
  ]);
  await db("prune", "--archive=false", "--datadir", datadir);
  expect((await inspect(datadir)).keeps).toMatchObject({ archive: false, allBlocks: true });

  const purged = await startNode(["dev", "--datadir", datadir, "--purge-db", "--external-validators", ...FREE_PORTS]);
  expect([await slotOf(purged), await purged.stop("SIGTERM")]).toEqual([0, 0]);
  expect(contentsOf(join(datadir, "dev"))).toEqual(keys);
}, 480_000);

test.each([1, 2])("a data folder of format %i opens whole", async (format) => {
  const datadir = scratchFolder();
  execFileSync("tar", [
    "-xJf",
    fileURLToPath(new URL(`stored/format-${format}.tar.xz`, import.meta.url)),
    "-C",
    datadir,
  ]);
  const answers = JSON.parse(readFileSync(join(datadir, "answers.json"), "utf8"));
  expect(await db("check", "--datadir", datadir)).toBe("The database is whole.\n");
  expect((await inspect(datadir)).format).toBe(format);
  const before = contentsOf(datadir);
  await expectRefusal(["db", "prune", "--datadir", datadir, "--network", "sepolia"], 'holds the network "dev"');
  expect(contentsOf(datadir)).toEqual(before);

  // Its columns are long past retention by now.
  const flags = [
    "beacon",
    "--testnet-dir",
    join(datadir, "network"),
    "--ignore-ws-check",
    "--prune-blobs=false",
    "--disable-discovery",
  ];
  for (const _start of ["first", "second"]) {
    const node = await startNode([...flags, "--datadir", datadir, ...FREE_PORTS]);
    await until(async () => (await metricOf(node, "cresset_scrub_passes_total")) > 0);
    const served = {};
    for (const path of Object.keys(answers))
      served[path] = toHex(sha256(Buffer.from(`${await sszOf(node, path)}`, "hex")));
    expect(served).toEqual(answers);
    expect([await node.stop("SIGTERM"), node.logs.filter(({ kind, level }) => kind || level === "error")]).toEqual([
      0,
      [],
    ]);
  }
  const { format: now, holdings } = await inspect(datadir);
  expect([now, holdings.find(({ kind }) => kind === "blocks in files, whole").lastSlot]).toEqual([2, 24]);
  expect(readdirSync(join(datadir, "chain")).filter((name) => name.endsWith(".ssz"))).toEqual([]);
});

const canMount = spawnSync("unshare", ["-Urm", "mount", "-t", "tmpfs", "none", "/mnt"]).status === 0;
if (!canMount) console.warn("Skipping the test of a real full disk: it needs unshare and user namespaces");

test.runIf(canMount)(
  "a node warns of a filling disk, says when it is full, and goes on once there is room",
  async () => {
    const leader = await startLeader(["--slot-ms", "700"]);
    const datadir = scratchFolder();
    const inside = ["unshare", "-Urm", "sh", "-c", 'mount -t tmpfs -o size=40m none "$0" && exec "$@"', datadir];
    const node = await startNode([...leader.joining, "--datadir", datadir], {}, inside);
    const filler = `/proc/${node.pid}/root${datadir}/filler`;
    const health = async () => (await fetch(`${node.url}/eth/v1/node/health`)).status;
    await reachesFinality(node, 2);

    writeFileSync(filler, Buffer.alloc(37 * 2 ** 20));
    await node.logged("The disk is nearly full. Once it is full, the node cannot follow the chain");
    expect([
      await health(),
      await metricOf(node, "cresset_disk_low"),
      await metricOf(node, "cresset_disk_full"),
    ]).toEqual([200, 1, 0]);

    expect(() => writeFileSync(filler, Buffer.alloc(8 * 2 ** 20), { flag: "a" })).toThrow("ENOSPC");
    await node.logged("The disk is full. The node goes on once there is room");
    await until(async () => (await slotOf(leader)) > (await slotOf(node)) + 12);
    expect([await health(), await metricOf(node, "cresset_disk_full")]).toEqual([503, 1]);
    expect((await node.get("/eth/v1/node/syncing")).data.is_syncing).toBe(true);
    expect(await sszOf(node, "/eth/v2/beacon/blocks/8")).toBe(await sszOf(leader, "/eth/v2/beacon/blocks/8"));

    rmSync(filler);
    await node.logged("The database can be written again, and the node goes on");
    const slot = await catchUp(node, leader);
    await until(async () => (await health()) === 200);
    await reachesFinality(node, Math.floor(slot / 8));

    // What it wrote after the failure is there after a crash.
    const copy = scratchFolder();
    process.kill(node.pid, "SIGSTOP");
    execFileSync("cp", ["-r", `/proc/${node.pid}/root${datadir}/.`, copy]);
    await node.stop("SIGKILL");
    const again = await startNode([...leader.joining, "--datadir", copy]);
    expect((await again.logged("Resumed from the database")).slot).toBeGreaterThan(slot);
    expect(existsSync(join(copy, "chain", "damaged"))).toBe(false);
  },
);
