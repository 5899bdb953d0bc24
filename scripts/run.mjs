// Runs a TypeScript program of this repository, which Node 20 cannot do alone: node scripts/run.mjs FILE [ARGUMENTS]
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import buildShippedFiles, { bundle } from "./build.mjs";

const [source, ...parameters] = process.argv.slice(2);
const name = source.replace(/\.ts$/, "").replaceAll(/\W+/g, "-");
await Promise.all([buildShippedFiles(), bundle({ [name]: source }, "build")]);
const program = fileURLToPath(new URL(`../build/${name}.js`, import.meta.url));
process.exitCode = spawnSync(process.execPath, [program, ...parameters], { stdio: "inherit" }).status ?? 1;
