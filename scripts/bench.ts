// Replays one chain of mainnet's size with Cresset and with the baseline, in turn, and prints the ratios.
// Arguments go to the chain's generator, such as `--validators 230000 --active 100000` or `--seed 2`.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";
import type { ReplayReport } from "@cresset/node";
import { SHARED } from "../test-support/shared-data.ts";

const FIGURES = [
  "load_ms",
  "pubkeys_ms",
  "epoch_ms",
  "block_ms",
  "signatures_ms",
  "replay_ms",
  "peak_rss_mib",
] as const;
const BASELINE = join(SHARED, "bench/run");

function output(command: string, parameters: readonly string[]): string {
  return execFileSync(command, parameters, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
}

function report(command: string, parameters: readonly string[]): ReplayReport {
  return JSON.parse(output(command, parameters).trim().split("\n").at(-1) ?? "");
}

/** The same options give the same bytes, so a chain is made once and kept. */
function chainFolder(options: readonly string[]): string {
  const folder = join(tmpdir(), "cresset-test-data", ["bench", ...options].join("-").replace(/\W+/g, "-"));
  if (existsSync(folder)) return folder;
  console.log(`Making the chain in ${folder}. At full size this takes about 4 minutes and 8 GiB.`);
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  output("bash", [BASELINE, "make-chain", partial, ...options]);
  renameSync(partial, folder);
  return folder;
}

function printRow(cells: readonly (string | number | null)[]): void {
  console.log(
    cells.map((cell, column) => (column === 0 ? String(cell).padEnd(14) : String(cell ?? "-").padStart(10))).join(""),
  );
}

if (!existsSync(BASELINE)) throw new Error(`The benchmark needs its baseline and its chain's generator in ${BASELINE}`);
const chain = chainFolder(process.argv.slice(2));
console.log("Replaying with Cresset");
const cresset = fileURLToPath(packageFile("dist/cresset.js"));
const inputs = ["--testnet-dir", chain, "--state", join(chain, "anchor_state.ssz"), join(chain, "blocks")];
const ours = report(process.execPath, [cresset, "replay", "--json", ...inputs]);
console.log("Replaying with Lodestar\n");
const theirs = report("bash", [BASELINE, "replay-lodestar", chain]);

printRow(["", "Cresset", "Lodestar", "ratio"]);
for (const figure of FIGURES) {
  const [own, other] = [ours[figure], theirs[figure]];
  printRow([figure, own, other, own && other ? `${(other / own).toFixed(1)}x` : null]);
}
if (ours.state_root === theirs.state_root && ours.blocks === theirs.blocks) {
  console.log(`\nAfter ${ours.blocks} blocks, both have the root ${ours.state_root}`);
} else {
  console.error(
    `\nThe results differ: ${ours.state_root} after ${ours.blocks} blocks, and ${theirs.state_root} after ${theirs.blocks}`,
  );
  process.exitCode = 1;
}
