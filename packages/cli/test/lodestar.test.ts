// Lodestar 1.5.1 speaks phase0 to Capella, over TCP with mplex. Neither side is told the other's address.
// Neither chain crosses the merge, since Lodestar would need a proof-of-work node to check it.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { createDevNetwork } from "@cresset/node";
import { beforeAll, describe, expect, test } from "vitest";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { FREE_PORTS, scratchFolder, startBootNode, startNode, startProgram, until } from "./processes.ts";

const PEERS = join(SHARED, "peers/lodestar");
const LODESTAR = join(PEERS, "lodestar");
const VALIDATORS = 16;
const SLOT_MS = 3000;
const LONGEST_TEST_MS = 600_000;

async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return String(port);
}

/** Lodestar with its engine, a boot node, and a network that starts once there has been time to start up. */
async function surroundings(forks) {
  const folder = scratchFolder();
  const [network, jwt, enginePort] = [join(folder, "network"), join(folder, "jwt.hex"), await freePort()];
  const chain = { ...forks, validators: VALIDATORS, slotMs: SLOT_MS };
  createDevNetwork(network, chain, () => Math.ceil(Date.now() / 1000) + 20);
  writeFileSync(jwt, "ab".repeat(32));
  startProgram(folder, "engine", process.execPath, [join(PEERS, "engine.mjs"), enginePort]);
  const bootNode = await startBootNode(network);
  const [port, apiPort] = [await freePort(), await freePort()];
  const [api, engine, params] = [
    `http://127.0.0.1:${apiPort}`,
    `http://127.0.0.1:${enginePort}`,
    join(network, "config.yaml"),
  ];

  startProgram(folder, "beacon", "bash", [
    ...[
      LODESTAR,
      "beacon",
      "--paramsFile",
      params,
      "--genesisStateFile",
      join(network, "genesis.ssz"),
      "--dataDir",
      "beacon",
    ],
    ...[
      "--eth1=false",
      "--enr.ip",
      "127.0.0.1",
      "--port",
      port,
      "--rest",
      "--rest.namespace",
      "*",
      "--rest.port",
      apiPort,
    ],
    ...["--execution.urls", engine, "--jwt-secret", jwt, "--bootnodes", bootNode, "--subscribeAllSubnets"],
  ]);
  const get = async (path) => (await fetch(api + path).catch(() => undefined))?.json();
  const startValidators = () =>
    startProgram(folder, "validator", "bash", [
      ...[LODESTAR, "validator", "--paramsFile", params, "--dataDir", "validator", "--beaconNodes", api],
      ...["--interopIndexes", `0..${VALIDATORS - 1}`],
    ]);
  const flags = [
    "--testnet-dir",
    network,
    "--datadir",
    join(folder, "cresset"),
    "--boot-nodes",
    bootNode,
    ...FREE_PORTS,
  ];
  return {
    lodestar: { get, startValidators },
    flags: [...flags, "--enable-private-discovery"],
    engineFlags: ["--execution-endpoint", engine, "--execution-jwt", jwt],
  };
}

async function expectOneFinalizedChain(cresset, lodestar) {
  const theirs = await until(async () => {
    const checkpoint = (await lodestar.get("/eth/v1/beacon/states/head/finality_checkpoints"))?.data?.finalized;
    return Number(checkpoint?.epoch) > 0 && checkpoint;
  }, LONGEST_TEST_MS);
  await until(async () => Number((await cresset.finalized()).epoch) >= Number(theirs.epoch));
  expect(await cresset.get(`/eth/v1/beacon/headers/${theirs.root}`)).toMatchObject({
    finalized: true,
    data: { canonical: true },
  });
  expect(await cresset.metrics()).toMatch(/^libp2p_peers 1$/m);
  expect(await cresset.metrics()).not.toMatch(/^cresset_gossip_messages_total\{.*verdict="reject"/m);
}

describe.skipIf(!hasSharedData("running beside Lodestar"))("Cresset and Lodestar find each other by discv5", () => {
  beforeAll(() => void execFileSync("bash", [LODESTAR, "--version"]), LONGEST_TEST_MS);

  test("and Lodestar follows Cresset's validators to finality", { timeout: LONGEST_TEST_MS }, async () => {
    const { lodestar, flags } = await surroundings({ fork: "phase0", forkEpochs: { altair: 1 } });
    const cresset = await startNode(["dev", ...flags, "--keys", `0..${VALIDATORS - 1}`]);
    await expectOneFinalizedChain(cresset, lodestar);
  });

  test("and Cresset follows Lodestar's validators to finality", { timeout: LONGEST_TEST_MS }, async () => {
    const { lodestar, flags, engineFlags } = await surroundings({ fork: "bellatrix", forkEpochs: { capella: 1 } });
    const cresset = await startNode(["beacon", ...flags, ...engineFlags, "--subscribe-all-subnets"]);
    lodestar.startValidators();
    await expectOneFinalizedChain(cresset, lodestar);
    for (const topic of ["beacon_block", "beacon_attestation", "beacon_aggregate_and_proof", "sync_committee"]) {
      expect(await cresset.metrics()).toContain(`cresset_gossip_messages_total{topic="${topic}",verdict="accept"}`);
    }
  });
});
