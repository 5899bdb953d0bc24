// Makes the small data folder that tests of later releases must open: `node scripts/run.mjs scripts/make-stored-database.ts`.
// It runs a local network across the Gloas fork, and notes what the node served. CRESSET names another build's cresset.js.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { packageFile, sha256, toHex } from "@cresset/crypto";

const FINALIZED_EPOCH = 3;
const cresset = process.env.CRESSET ?? fileURLToPath(packageFile("dist/cresset.js"));
const datadir = mkdtempSync(join(tmpdir(), "cresset-stored-"));
const chain = ["--fork", "fulu", "--fork-epoch", "gloas=2", "--validators", "16", "--slot-ms", "1000", "--blobs", "1"];
const ports = ["--port", "0", "--http-port", "0", "--metrics-port", "0", "--disable-discovery"];
const node = spawn(
  process.execPath,
  [cresset, "dev", "--datadir", datadir, "--log-format", "json", ...chain, ...ports],
  {
    env: { ...process.env, CRESSET_SUPERNODE: "false" },
    stdio: ["ignore", "pipe", "inherit"],
  },
);
const url = await new Promise<string>((resolve) => {
  createInterface(node.stdout).on(
    "line",
    (line) => line.includes("Serving the Beacon API") && resolve(JSON.parse(line).url),
  );
});

async function finalizedEpoch(): Promise<number> {
  const answer = await fetch(`${url}/eth/v1/beacon/states/head/finality_checkpoints`);
  return Number(JSON.parse(await answer.text()).data.finalized.epoch);
}
while ((await finalizedEpoch()) < FINALIZED_EPOCH) await sleep(200);

const routes = [
  "v2/beacon/blocks",
  "v1/beacon/execution_payload_envelopes",
  "v1/debug/beacon/data_column_sidecars",
  "v2/debug/beacon/states",
];
const paths = Array.from({ length: (FINALIZED_EPOCH + 2) * 8 - 1 }, (_, slot) =>
  routes.map((route) => `/eth/${route}/${slot}`),
);
const answers: Record<string, string> = {};
for (const path of paths.flat()) {
  const answer = await fetch(url + path, { headers: { accept: "application/octet-stream" } });
  if (answer.ok) answers[path] = toHex(sha256(new Uint8Array(await answer.arrayBuffer())));
}
node.kill("SIGINT");
await once(node, "close");

writeFileSync(join(datadir, "answers.json"), JSON.stringify(answers, null, 1));
const { format } = JSON.parse(readFileSync(join(datadir, "chain", "manifest.json"), "utf8"));
const archive = fileURLToPath(packageFile(`packages/cli/test/stored/format-${format}.tar.xz`));
// LevelDB's own log names this run's paths, and a private key has no place in a repository.
execFileSync("tar", [
  "-cJf",
  archive,
  "--owner=0",
  "--group=0",
  "--numeric-owner",
  "--exclude=LOG*",
  "--exclude=node.*",
  "-C",
  datadir,
  ".",
]);
rmSync(datadir, { recursive: true });
console.log(`Wrote ${archive}, with ${Object.keys(answers).length} answers`);
