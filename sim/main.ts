// npm run sim -- --seed N, or --seeds A..B. --trace shows a passing run too, --debug adds the nodes' debug logs, and
// --bail ends a range at its first failure.
import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { seedsOf } from "../test-support/seeds.ts";
import { World } from "./world.ts";

/** Warm code runs a seed in half the time, but each run leaves some of itself in the process. */
const SEEDS_PER_PROCESS = 50;
const CHILD_OPTIONS = ["--require", "./sim/summed-signatures.cjs", "--max-semi-space-size=64", "--single-threaded-gc"];

const flag = { type: "boolean" };
const { values } = parseArgs({
  options: { seed: { type: "string" }, seeds: { type: "string" }, trace: flag, debug: flag, bail: flag },
});

async function simulate(seed) {
  const folder = mkdtempSync(join(tmpdir(), "cresset-sim-"));
  const world = new World(seed, folder, values.debug ? "debug" : "info");
  process.removeAllListeners("unhandledRejection");
  process.on("unhandledRejection", (error) => world.fail(`nothing handled ${error?.stack ?? error}`));
  const { digest, epochsToRecover } = await world.run().finally(() => rmSync(folder, { recursive: true }));
  const hasPassed = world.failures.size === 0;
  const showsTrace = values.trace || values.debug || (!hasPassed && values.seeds === undefined);
  const verdict = hasPassed
    ? `final again after ${epochsToRecover} epochs`
    : `FAILED: ${[...world.failures].join("; ")}`;
  return {
    hasPassed,
    text: [...(showsTrace ? world.trace : []), `seed ${seed}, trace ${digest}: ${verdict}`].join("\n"),
  };
}

/** A run takes over its process's timers, so a process runs one at a time. */
class Runner {
  async run(seed) {
    if (this.child === undefined) {
      this.child = fork(process.argv[1], process.argv.slice(2), { execArgv: CHILD_OPTIONS });
      this.ended = once(this.child, "exit");
      this.seedsLeft = SEEDS_PER_PROCESS;
    }
    this.child.send(seed);
    const crash = this.ended.then(() => [{ hasPassed: false, text: `seed ${seed} FAILED: its process ended` }]);
    const [result] = await Promise.race([once(this.child, "message"), crash]);
    if (--this.seedsLeft === 0 || !result.hasPassed) this.stop();
    return result;
  }

  stop() {
    this.child?.kill();
    this.child = undefined;
  }
}

async function runAll(seeds) {
  const [queue, texts, failed] = [[...seeds], new Map(), new Set()];
  // The first seed runs in a new process, and again at the end in a used one.
  if (seeds.length > 1) queue.push(seeds[0]);
  const drain = async (runner) => {
    for (let seed = queue.shift(); seed !== undefined; seed = queue.shift()) {
      const { hasPassed, text } = await runner.run(seed);
      const isSteady = (texts.get(seed) ?? text) === text;
      if (!texts.has(seed)) console.log(text);
      if (!isSteady) console.log(`seed ${seed} FAILED: a second run went another way`);
      if (!hasPassed || !isSteady) failed.add(seed);
      if (failed.size > 0 && values.bail) queue.length = 0;
      texts.set(seed, text);
    }
    runner.stop();
  };
  await Promise.all(Array.from({ length: availableParallelism() }, () => drain(new Runner())));
  const others = failed.size > 0 ? `; not ${[...failed].join(", ")}` : "";
  console.log(`${texts.size - failed.size} of ${seeds.length} seeds passed${others}`);
  process.exitCode = Number(failed.size > 0);
}

if (process.send === undefined) await runAll(seedsOf(values.seeds ?? values.seed ?? ""));
else process.on("message", async (seed) => process.send(await simulate(seed))).on("disconnect", process.exit);
