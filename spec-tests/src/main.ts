// Runs the reference vectors on all cores. Arguments select the cases whose path contains one of them.
import { fork } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { hasSharedData, SHARED, unpackShared } from "../../test-support/shared-data.ts";
import { findCases } from "./find-cases.ts";
import { type Outcome, runCase } from "./runners.ts";
import type { CasePath } from "./vector-case.ts";

const CHILD_FLAG = "--child";
const MAX_REASON_LINES = 12;

function nameOf({ preset, fork, runner, handler, suite, name }: CasePath): string {
  return [preset, fork, runner, handler, suite, name].join("/");
}

function vectorFolders(): string[] | undefined {
  const named = process.env.SPEC_VECTORS_DIR;
  if (named && !existsSync(named)) throw new Error(`SPEC_VECTORS_DIR names ${named}, which does not exist`);
  if (named) return [resolve(named)];
  if (!hasSharedData("the reference vectors")) return undefined;
  const archives = readdirSync(join(SHARED, "spec/vectors")).filter((name) => name.endsWith(".tar.xz"));
  return archives.map((name) => unpackShared(`spec/vectors/${name}`));
}

/** Feeds cases to one child process until none is left. A case that kills the child fails, and another takes over. */
function drain(queue: CasePath[], report: (path: CasePath, outcome: Outcome) => void): Promise<void> {
  return new Promise((done) => {
    const child = fork(fileURLToPath(import.meta.url), [CHILD_FLAG]);
    let current: CasePath | undefined;
    child.on("message", (outcome: Outcome | "ready") => {
      if (current !== undefined && outcome !== "ready") report(current, outcome);
      current = queue.pop();
      if (current === undefined) child.kill();
      else child.send(current);
    });
    child.on("exit", (code, signal) => {
      if (current === undefined) return done();
      report(current, { kind: "failed", reason: `the process ended with ${signal ?? code}` });
      done(drain(queue, report));
    });
  });
}

async function runAll(folders: readonly string[], filters: readonly string[]): Promise<boolean> {
  const isSelected = (path: CasePath): boolean =>
    filters.length === 0 || filters.some((part) => nameOf(path).includes(part));
  const queue = folders
    .flatMap((folder) => findCases(folder))
    .filter(isSelected)
    .reverse();
  const total = queue.length;
  const counts = { passed: 0, failed: 0, skipped: 0 };
  const skips = new Map<string, number>();
  const report = (path: CasePath, outcome: Outcome): void => {
    counts[outcome.kind]++;
    if (outcome.kind === "skipped") skips.set(outcome.reason, (skips.get(outcome.reason) ?? 0) + 1);
    if (outcome.kind !== "failed") return;
    console.log(`FAILED ${nameOf(path)}\n  ${outcome.reason.split("\n").slice(0, MAX_REASON_LINES).join("\n  ")}`);
  };
  await Promise.all(Array.from({ length: Math.min(total, availableParallelism()) }, () => drain(queue, report)));

  for (const [reason, count] of [...skips].sort()) console.log(`Skipped ${count} cases of ${reason}`);
  if (total === 0) console.log(`No case was found in ${folders.join(", ")}`);
  console.log(`${counts.passed} passed, ${counts.failed + queue.length} failed, ${counts.skipped} skipped`);
  return total > 0 && counts.passed + counts.skipped === total;
}

if (process.argv.includes(CHILD_FLAG)) {
  process.on("message", async (path: CasePath) => process.send?.(await runCase(path)));
  process.send?.("ready");
} else {
  const folders = vectorFolders();
  if (folders !== undefined && !(await runAll(folders, process.argv.slice(2)))) process.exitCode = 1;
}
