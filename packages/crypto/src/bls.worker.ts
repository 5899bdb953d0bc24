import { constants, setPriority } from "node:os";
import type { BlsReply, BlsRequest } from "./bls-pool.ts";
import { KeyTable } from "./key-table.ts";
import { sumOfGroup, verifySets } from "./verify-sets.ts";
import { serveJobs } from "./worker-pool.ts";

const table = new KeyTable();

function decompress(index: number): void {
  try {
    table.uncompressed(index);
  } catch {
    // A key that is no point stays as it is, and fails every signature that names it.
  }
}

serveJobs(({ newSegments, task, yieldsCore }: BlsRequest): BlsReply => {
  // Elsewhere a priority is the whole process's.
  if (yieldsCore && process.platform === "linux") setPriority(constants.priority.PRIORITY_LOW);
  table.adopt(newSegments);
  if (task.kind === "decompress") task.indices.forEach(decompress);
  return {
    verdicts: task.kind === "verify" ? verifySets(task.sets, table) : [],
    sums: task.kind === "sum" ? task.groups.map((members) => sumOfGroup(members, table)) : [],
  };
});
