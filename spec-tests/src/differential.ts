// npm run test:differential -- --seeds A..B: the executable specification makes and judges cases, and the node must agree.
import { execFile, execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { seedsOf } from "../../test-support/seeds.ts";

const PACKAGE = "eth-consensus-specs[test]==1.7.0b4";
const PYTHON_VERSIONS = ["3.14", "3.13", "3.12"];

type Tally = Record<string, number>;
interface Report {
  readonly counts: Tally;
  readonly rules: Tally;
}

/** The Python that has the specification, which the first run installs. */
function specPython(): string | undefined {
  const folder = join(tmpdir(), "cresset-test-data", PACKAGE.replaceAll(/\W+/g, "-"));
  const [python, stamp] = [join(folder, "bin/python"), join(folder, "installed")];
  if (existsSync(stamp)) return python;
  const isMade = PYTHON_VERSIONS.some((version) => {
    // pyenv runs only the version that is chosen.
    const env = { ...process.env, PYENV_VERSION: version };
    return spawnSync(`python${version}`, ["-m", "venv", "--clear", folder], { env }).status === 0;
  });
  if (!isMade) return undefined;
  execFileSync(python, ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", PACKAGE], {
    stdio: "inherit",
  });
  writeFileSync(stamp, "");
  return python;
}

async function generate(python: string, folder: string, seeds: readonly number[]): Promise<Report[]> {
  const shares = Math.min(availableParallelism(), seeds.length);
  const runs = Array.from({ length: shares }, (_, share) => {
    const own = seeds.filter((_, position) => position % shares === share).map(String);
    return promisify(execFile)(python, ["spec-tests/differential/generate.py", folder, ...own]);
  });
  return (await Promise.all(runs)).map(({ stdout }) => JSON.parse(stdout));
}

function printSum(title: string, tallies: readonly Tally[]): void {
  const sum = new Map<string, number>();
  for (const [name, count] of tallies.flatMap(Object.entries)) sum.set(name, (sum.get(name) ?? 0) + count);
  console.log(`${title} (${sum.size} kinds)`);
  for (const [name, count] of [...sum].sort()) console.log(`${String(count).padStart(7)}  ${name}`);
}

async function compare(python: string, seeds: readonly number[]): Promise<boolean> {
  const folder = mkdtempSync(join(tmpdir(), "cresset-differential-"));
  const reports = await generate(python, folder, seeds);
  printSum(
    "Refused by the specification at",
    reports.map((report) => report.rules),
  );
  printSum(
    "Its verdicts",
    reports.map((report) => report.counts),
  );
  const env = { ...process.env, SPEC_VECTORS_DIR: folder };
  const agrees = spawnSync("npm", ["run", "-s", "test:spec"], { env, stdio: "inherit" }).status === 0;
  if (agrees) rmSync(folder, { recursive: true });
  else console.log(`To run these cases again: SPEC_VECTORS_DIR=${folder} npm run test:spec`);
  return agrees;
}

const { values } = parseArgs({ options: { seeds: { type: "string", default: "0..2" } } });
const seeds = seedsOf(values.seeds);
const python = specPython();
if (python !== undefined) process.exitCode = (await compare(python, seeds)) ? 0 : 1;
else if (process.env.REQUIRE_SHARED_DATA) throw new Error("The differential tests need Python 3.12 to 3.14");
else console.warn("Skipping the differential tests: Python 3.12 to 3.14 is not installed");
