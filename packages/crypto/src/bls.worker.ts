import type { BlsRequest } from "./bls-pool.ts";
import { KeyTable } from "./key-table.ts";
import { verifySets } from "./verify-sets.ts";
import { serveJobs } from "./worker-pool.ts";

const table = new KeyTable();

function decompress(index: number): void {
  try {
    table.uncompressed(index);
  } catch {
    // A key that is no point stays as it is, and fails every signature that names it.
  }
}

serveJobs(({ newSegments, task }: BlsRequest): boolean[] => {
  table.adopt(newSegments);
  if (task.kind === "verify") return verifySets(task.sets, table);
  task.indices.forEach(decompress);
  return [];
});
