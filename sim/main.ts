// npm run sim -- --seed N, or --seeds A..B. --trace shows a passing run too, and --debug adds the nodes' debug logs.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { seedsOf } from "../test-support/seeds.ts";
import { World } from "./world.ts";

const flag = { type: "boolean" };
const { values } = parseArgs({
  options: { seed: { type: "string" }, seeds: { type: "string" }, trace: flag, debug: flag, child: flag },
});

async function simulate(seed) {
  const folder = mkdtempSync(join(tmpdir(), "cresset-sim-"));
  const world = new World(seed, folder, values.debug ? "debug" : "info");
  process.on("unhandledRejection", (error) => world.fail(`nothing handled ${error?.stack ?? error}`));
  const { digest, epochsToRecover } = await world.run().finally(() => rmSync(folder, { recursive: true }));
  const hasFailed = world.failures.size > 0;
  const showsTrace = values.trace || values.debug || (hasFailed && values.seeds === undefined);
  const verdict = hasFailed
    ? `FAILED: ${[...world.failures].join("; ")}`
    : `final again after ${epochsToRecover} epochs`;
  const text = [...(showsTrace ? world.trace : []), `seed ${seed}, trace ${digest}: ${verdict}\n`].join("\n");
  process.stdout.write(text, () => process.exit(Number(hasFailed)));
}

/** A run takes over its process's timers, so each has its own. */
function inChild(seed) {
  const words = [
    "--require",
    "./sim/summed-signatures.cjs",
    ...process.argv.slice(1),
    "--child",
    "--seed",
    String(seed),
  ];
  return new Promise((resolve) => {
    execFile(process.execPath, words, { maxBuffer: 2 ** 28 }, (error, stdout, stderr) => {
      resolve({ hasPassed: error === null, output: stdout + stderr });
    });
  });
}

async function runAll(seeds) {
  const [queue, failed] = [[...seeds], []];
  const drain = async () => {
    for (let seed = queue.shift(); seed !== undefined; seed = queue.shift()) {
      const { hasPassed, output } = await inChild(seed);
      process.stdout.write(output);
      const isUnsteady = seeds.length > 1 && seed === seeds[0] && (await inChild(seed)).output !== output;
      if (isUnsteady) console.log(`seed ${seed} FAILED: a second run went another way`);
      if (!hasPassed || isUnsteady) failed.push(seed);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, drain));
  const others = failed.length > 0 ? `; not ${failed.join(", ")}` : "";
  console.log(`${seeds.length - failed.length} of ${seeds.length} seeds passed${others}`);
  process.exitCode = Number(failed.length > 0);
}

await (values.child ? simulate(Number(values.seed)) : runAll(seedsOf(values.seeds ?? values.seed ?? "")));
