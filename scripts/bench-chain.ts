// What the benchmarks share: the chain of mainnet's size, and its replay.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";
import type { ReplayReport } from "@cresset/node";
import { SHARED } from "../test-support/shared-data.ts";

export const BASELINE = join(SHARED, "bench/run");
export const CRESSET = fileURLToPath(packageFile("dist/cresset.js"));

function output(command: string, parameters: readonly string[]): string {
  return execFileSync(command, parameters, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
}

export function report(command: string, parameters: readonly string[]): ReplayReport {
  return JSON.parse(output(command, parameters).trim().split("\n").at(-1) ?? "");
}

/** The same options give the same bytes, so a chain is made once and kept. */
export function chainFolder(options: readonly string[]): string {
  if (!existsSync(BASELINE))
    throw new Error(`The benchmark needs its baseline and its chain's generator in ${BASELINE}`);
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

export function replay(chain: string): ReplayReport {
  const inputs = ["--testnet-dir", chain, "--state", join(chain, "anchor_state.ssz"), join(chain, "blocks")];
  return report(process.execPath, [CRESSET, "replay", "--json", ...inputs]);
}
