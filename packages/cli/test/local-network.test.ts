import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectRefusal, FREE_PORTS, scratchFolder, startNode, until } from "./processes.ts";

const SMALL = ["--validators", "16", "--slot-ms", "700", ...FREE_PORTS];

const slotOf = (head) => Number(head.header.message.slot);

/** Resolves once `follower` has as its head a block of `leader`'s from after this call. */
async function follows(follower, leader) {
  const now = slotOf(await leader.head());
  const head = await until(async () => {
    const candidate = await follower.head();
    return slotOf(candidate) > now && candidate;
  });
  expect((await leader.get(`/eth/v1/beacon/headers/${head.root}`)).data.root).toBe(head.root);
}

test.each(["fulu", "gloas"])(
  "under %s, a node joins late, catches up, is killed, restarts and follows",
  async (fork) => {
    const [devFolder, datadir] = [scratchFolder(), scratchFolder()];
    const dev = await startNode(["dev", "--fork", fork, "--datadir", devFolder, ...SMALL]);
    const { p2p_addresses: addresses } = (await dev.get("/eth/v1/node/identity")).data;
    await until(async () => slotOf(await dev.head()) > 18);

    const joining = [
      "beacon",
      "--testnet-dir",
      join(devFolder, "network"),
      "--libp2p-addresses",
      addresses[0],
      ...FREE_PORTS,
    ];
    const first = await startNode([...joining, "--datadir", datadir]);
    await follows(first, dev);
    await expectRefusal([...joining, "--datadir", datadir], datadir, "another node");
    const finalized = await until(async () => Number((await first.finalized()).epoch));
    const slotWhenKilled = slotOf(await first.head());
    await first.stop("SIGKILL");

    await until(async () => slotOf(await dev.head()) > slotWhenKilled + 3);
    const second = await startNode([...joining, "--datadir", datadir]);
    expect((await second.logged("Resumed from the database")).slot).toBeGreaterThanOrEqual(slotWhenKilled);
    await follows(second, dev);
    await until(async () => Number((await second.finalized()).epoch) > finalized);
    expect(await second.metrics()).toMatch(/^libp2p_peers 1$/m);

    const { root, epoch } = await dev.finalized();
    const fromUrl = [...joining, "--checkpoint-sync-url", dev.url, "--datadir", scratchFolder()];
    const third = await startNode([...fromUrl, "--wss-checkpoint", `${root}:${epoch}`]);
    expect((await third.logged("Began a new database")).slot).toBeGreaterThan(0);
    await follows(third, dev);
    expect(await Promise.all([dev.stop("SIGINT"), second.stop("SIGTERM"), third.stop("SIGTERM")])).toEqual([0, 0, 0]);
  },
);

test("a network passes through every fork, finalizes, and is taken up again after a stop", async () => {
  const datadir = scratchFolder();
  const forks = "altair=1,bellatrix=2,capella=3,deneb=4,electra=4,fulu=5,gloas=6";
  const first = await startNode(["dev", "--fork", "phase0", "--fork-epoch", forks, "--datadir", datadir, ...SMALL]);
  await until(async () => Number((await first.finalized()).epoch) >= 6);
  expect((await first.get("/eth/v2/beacon/blocks/head")).version).toBe("gloas");
  const slot = slotOf(await first.head());
  expect(await first.stop("SIGTERM")).toBe(0);

  await expectRefusal(["dev", "--fork", "fulu", "--datadir", datadir, ...FREE_PORTS], "another --fork");
  const second = await startNode(["dev", "--datadir", datadir, ...FREE_PORTS]);
  expect((await second.logged("Resumed from the database")).slot).toBeGreaterThanOrEqual(slot);
  await until(async () => slotOf(await second.head()) > slot + 2);
});

test("a node stops when the chain finalizes past the trusted checkpoint without it", async () => {
  const devFolder = scratchFolder();
  const dev = await startNode(["dev", "--datadir", devFolder, ...SMALL]);
  const [address] = (await dev.get("/eth/v1/node/identity")).data.p2p_addresses;
  const peers = ["--testnet-dir", join(devFolder, "network"), "--libp2p-addresses", address, ...FREE_PORTS];
  const node = await startNode([
    "beacon",
    ...peers,
    "--datadir",
    scratchFolder(),
    "--wss-checkpoint",
    `0x${"11".repeat(32)}:1`,
  ]);
  expect(await node.ended()).toEqual({ code: 1, stderr: expect.stringContaining("Do not trust this chain") });
});

test("a network without a data folder leaves nothing behind", async () => {
  const dev = await startNode(["dev", ...SMALL]);
  const { datadir } = await dev.logged("Began a new database");
  expect(existsSync(join(datadir, "network/genesis.ssz"))).toBe(true);
  expect(await dev.stop("SIGINT")).toBe(0);
  expect(existsSync(datadir)).toBe(false);
});
