import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { ENR } from "@chainsafe/enr";
import { packageFile, toHex } from "@cresset/crypto";
import { expect, it, onTestFinished } from "vitest";
import { startNode, temporaryFolder, until } from "./discovery-nodes.ts";

/** A network of our own, which has no genesis and no public boot node. */
function runCommand(folder, name, ...flags) {
  writeFileSync(join(folder, "config.yaml"), "PRESET_BASE: minimal\nGENESIS_FORK_VERSION: 0x12345678\n");
  const words = [name, "--testnet-dir", folder, "--datadir", folder, "--log-format", "json", ...flags];
  const child = spawn(process.execPath, [fileURLToPath(packageFile("dist/cresset.js")), ...words]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const run = { child, log: "", stderr: text(child.stderr), exit: once(child, "exit").then(([code]) => code) };
  child.stdout.on("data", (data) => {
    run.log += data;
  });
  return run;
}

it("runs a boot node that introduces nodes, and keeps its record across a restart", async () => {
  const folder = temporaryFolder();
  writeFileSync(join(folder, "bootstrap_nodes.txt"), "enr:damaged\n");
  const flags = ["--listen-address", "127.0.0.1", "--enable-private-discovery"];
  const first = runCommand(folder, "boot-node", ...flags, "--port", "0");
  await until(() => first.log.includes("Boot node listening"));
  const record = readFileSync(join(folder, "boot-node.enr"), "utf8").trim();
  expect(first.log).toContain(record);
  expect(first.log).toContain("Leaving out one of the network's boot nodes");
  const { udp, tcp, kvs } = ENR.decodeTxt(record);
  expect([tcp, toHex(kvs.get("eth2").subarray(4))]).toEqual([undefined, "0x12345678ffffffffffffffff"]);

  const nodes = await Promise.all([0, 1].map(() => startNode({ bootNodes: [record] })));
  for (const { discovery } of nodes) discovery.want({ peers: true });
  await until(() => nodes[0].found.has(nodes[1].id) && nodes[1].found.has(nodes[0].id));
  first.child.kill("SIGTERM");
  expect(await first.exit).toBe(0);

  const second = runCommand(folder, "boot_node", ...flags, "--port", "0", "--enr-udp-port", udp, "--boot-nodes", "");
  await until(() => second.log.includes("Boot node listening"));
  expect(second.log).toContain(record);
  expect(second.log).not.toContain("Leaving out");
});

it("refuses a boot node with no address to advertise", async () => {
  const { stderr, exit } = runCommand(temporaryFolder(), "boot-node", "--boot-nodes", "", "--port", "0");
  expect([await stderr, await exit]).toEqual([expect.stringContaining("give --enr-address"), 1]);
});
