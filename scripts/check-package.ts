// Installs Cresset outside the checkout, as users do, and runs a Gloas network to finality with each installation.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";

const MAX_RUN_MS = 300_000;
const DEV_FLAGS =
  "--fork gloas --slot-ms 750 --validators 16 --port 0 --http-port 0 --metrics-port 0 --log-format json";

function npm(cwd: string, ...parameters: string[]): void {
  execFileSync("npm", [...parameters, "--loglevel=error"], { cwd, stdio: ["ignore", "ignore", "inherit"] });
}

async function finalizes(folder: string): Promise<boolean> {
  const command = join(folder, "node_modules/.bin/cresset");
  const node = spawn(command, ["dev", ...DEV_FLAGS.split(" ")], {
    cwd: folder,
    stdio: ["ignore", "pipe", "inherit"],
    timeout: MAX_RUN_MS,
  });
  const exited = once(node, "exit");
  let hasFinalized = false;
  for await (const line of createInterface(node.stdout)) {
    if (hasFinalized || !(JSON.parse(line).finalized > 0)) continue;
    hasFinalized = true;
    node.kill();
  }
  const [code] = await exited;
  return hasFinalized && code === 0;
}

const scratch = mkdtempSync(join(tmpdir(), "cresset-package-"));
try {
  const root = packageFile("");
  npm(fileURLToPath(root), "pack", "--pack-destination", scratch);
  const sources = {
    "npm pack": join(scratch, readdirSync(scratch)[0]),
    "the last commit": `git+${root.href.replace(/\/$/, "")}`,
  };
  for (const [name, source] of Object.entries(sources)) {
    const folder = join(scratch, name.replaceAll(" ", "-"));
    mkdirSync(folder);
    writeFileSync(join(folder, "package.json"), "{}");
    npm(folder, "install", source);
    if (!(await finalizes(folder)))
      throw new Error(`Installed from ${name}, cresset dev did not finalize and stop cleanly`);
    console.log(`Installed from ${name}, cresset dev --fork gloas finalized`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
