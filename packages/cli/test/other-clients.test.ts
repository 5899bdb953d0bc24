// Other people's programs on the Beacon API of `cresset dev`.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { createDevNetwork } from "@cresset/node";
import { beforeAll, describe, expect, test } from "vitest";
import { hasGo, hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { FREE_PORTS, scratchFolder, startNode, startProgram, until } from "./processes.ts";

const LODESTAR = join(SHARED, "peers/lodestar/lodestar");
const LONGEST_TEST_MS = 600_000;

describe.skipIf(!hasSharedData("Lodestar's validator client"))("Lodestar's validator client", () => {
  beforeAll(() => void execFileSync("bash", [LODESTAR, "--version"]), LONGEST_TEST_MS);

  test("holds all keys, and finalizes a chain from phase0 through Capella", { timeout: LONGEST_TEST_MS }, async () => {
    const folder = scratchFolder();
    const network = join(folder, "network");
    const chain = { fork: "phase0", forkEpochs: { altair: 1, bellatrix: 2, capella: 3 }, validators: 16, slotMs: 2000 };
    createDevNetwork(network, chain, () => Math.ceil(Date.now() / 1000) + 20);
    const node = await startNode(["dev", "--testnet-dir", network, "--external-validators", ...FREE_PORTS]);
    startProgram(folder, "validator", "bash", [
      ...[LODESTAR, "validator", "--paramsFile", join(network, "config.yaml"), "--dataDir", "validator"],
      ...["--beaconNodes", node.url, "--interopIndexes", "0..15", "--suggestedFeeRecipient", `0x${"cd".repeat(20)}`],
    ]);
    await until(async () => Number((await node.finalized()).epoch) >= 3, 200_000);

    const { version, data } = await node.get("/eth/v2/beacon/blocks/head");
    expect([version, data.message.body.execution_payload.fee_recipient]).toEqual(["capella", `0x${"cd".repeat(20)}`]);
    const metrics = await node.metrics();
    for (const route of [
      "produceBlock",
      "produceBlockV2",
      "publishAggregateAndProofs",
      "publishContributionAndProofs",
    ]) {
      expect(metrics).toContain(`cresset_api_requests_total{route="${route}",status="200"}`);
    }
    expect(metrics).not.toMatch(/status="500"/);
  });
});

describe.skipIf(!hasGo("geth's light client"))("geth's blsync", () => {
  let program = "";
  beforeAll(() => {
    program = execFileSync(join(SHARED, "peers/geth/tool"), ["blsync"], { encoding: "utf8", stdio: "pipe" }).trim();
  }, LONGEST_TEST_MS);

  test.each(["fulu", "gloas"])("follows the head under %s", async (fork) => {
    const folder = scratchFolder();
    const node = await startNode(["dev", "--preset", "mainnet", "--fork", fork, "--datadir", folder, ...FREE_PORTS]);
    const { data: genesis } = await node.get("/eth/v1/beacon/genesis");
    // Under Gloas it would ask for the payload of the genesis block, and back off.
    const start = await until(async () => {
      const head = await node.head();
      return Number(head.header.message.slot) > 2 && head;
    });
    const log = startProgram(folder, "blsync", program, [
      ...["--beacon.api", node.url, "--beacon.config", join(folder, "network/config.yaml"), "--beacon.nofilter"],
      ...["--beacon.genesis.gvroot", genesis.genesis_validators_root, "--beacon.genesis.time", genesis.genesis_time],
      ...["--beacon.checkpoint", start.root, "--log.format", "json"],
    ]);
    const retrieved = () => [...log().matchAll(/"New execution block retrieved","number":(\d+),"hash":"(\w+)"/g)];
    await until(() => retrieved().length >= 3);
    const [, , hash] = retrieved().at(-1);
    const { fork_choice_nodes: blocks } = await node.get("/eth/v1/debug/fork_choice");
    const followed = blocks.find((block) => block.execution_block_hash === hash);
    expect(Number(followed.slot)).toBeGreaterThan(Number(start.header.message.slot));
  });
});
