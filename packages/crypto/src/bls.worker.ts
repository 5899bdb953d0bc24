import { constants, getPriority, setPriority } from "node:os";
import type { BlsReply, BlsRequest } from "./bls-pool.ts";
import { KeyTable } from "./key-table.ts";
import { sumOfGroup, verifySets } from "./verify-sets.ts";
import { serveJobs } from "./worker-pool.ts";

/** With this much more niceness a thread gets a tenth of a core that another wants. */
const NICENESS = 10;

try {
  // Signatures must not take the main thread's core. Only on Linux is a priority one thread's own.
  if (process.platform === "linux") setPriority(Math.min(constants.priority.PRIORITY_LOW, getPriority() + NICENESS));
} catch {
  // A sandbox may forbid the call, and the thread is of use without it.
}

const table = new KeyTable();

function decompress(index: number): void {
  try {
    table.uncompressed(index);
  } catch {
    // A key that is no point stays as it is, and fails every signature that names it.
  }
}

serveJobs(({ newSegments, task }: BlsRequest): BlsReply => {
  table.adopt(newSegments);
  if (task.kind === "decompress") task.indices.forEach(decompress);
  return {
    verdicts: task.kind === "verify" ? verifySets(task.sets, table) : [],
    sums: task.kind === "sum" ? task.groups.map((members) => sumOfGroup(members, table)) : [],
  };
});
