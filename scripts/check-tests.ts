// Plants one fault at a time in a copy of the checkout, and fails unless a test notices each.
// Arguments select the faults whose name contains one of them.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SHARED } from "../test-support/shared-data.ts";
import { FAULTS, type Fault } from "./planted/faults.ts";
import { SIMULATED_FAULTS } from "./planted/simulated-faults.ts";

const copy = mkdtempSync(join(tmpdir(), "cresset-planted-"));
const env = { ...process.env, CRESSET_SHARED_DIR: SHARED, REQUIRE_SHARED_DATA: "1", NO_COLOR: "1" };

function outputOf(...words: string[]): string {
  const { stdout, stderr } = spawnSync("npm", words, { cwd: copy, env, encoding: "utf8", maxBuffer: 2 ** 28 });
  return stdout + stderr;
}

/** The first test that fails. A build that breaks names none, and so does not count. */
function firstFailure({ caughtBy }: Fault): string | undefined {
  if ("simulator" in caughtBy) {
    const lines = outputOf("run", "-s", "sim", "--", "--seeds", caughtBy.seeds, "--bail").split("\n");
    return lines.find((line) => line.includes("FAILED") && line.includes(caughtBy.simulator))?.slice(0, 200);
  }
  const output =
    "vectors" in caughtBy
      ? outputOf("run", "-s", "test:spec", "--", caughtBy.vectors)
      : outputOf("exec", "--", "vitest", "run", "--bail=1", `packages/${caughtBy.test}`);
  return /^(?:FAILED (.+)| FAIL +(.+ > .+))$/m.exec(output)?.slice(1).join("");
}

function isCaught(fault: Fault): boolean {
  const path = join(copy, "packages", fault.file);
  const sound = readFileSync(path, "utf8");
  const parts = sound.split(fault.from);
  if (parts.length !== 2) throw new Error(`${fault.file} holds "${fault.from}" ${parts.length - 1} times`);
  writeFileSync(path, parts.join(fault.to));
  const failure = firstFailure(fault);
  writeFileSync(path, sound);
  console.log(failure ? `caught  ${fault.name}\n          ${failure}` : `MISSED  ${fault.name}`);
  return failure !== undefined;
}

const filters = process.argv.slice(2);
const chosen = [...FAULTS, ...SIMULATED_FAULTS].filter(
  ({ name }) => filters.length === 0 || filters.some((part) => name.includes(part)),
);
try {
  cpSync(".", copy, { recursive: true, verbatimSymlinks: true, preserveTimestamps: true });
  const caught = chosen.filter(isCaught);
  console.log(`${caught.length} of ${chosen.length} faults turned a test red`);
  process.exitCode = chosen.length > 0 && caught.length === chosen.length ? 0 : 1;
} finally {
  rmSync(copy, { recursive: true });
}
