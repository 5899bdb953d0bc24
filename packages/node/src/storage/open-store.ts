import { join } from "node:path";
import type { Clock } from "@cresset/spec";
import { type ChainIdentity, ChainStore, type StoreOptions } from "@cresset/storage";
import { Progress } from "@cresset/sync";
import type { Logger } from "pino";

export function chainFolderIn(datadir: string): string {
  return join(datadir, "chain");
}

/** Shows its progress if the index has to be rebuilt. */
export async function openStore(
  folder: string,
  identity: ChainIdentity | undefined,
  { logger, clock, ...options }: StoreOptions & { readonly logger: Logger; readonly clock: Clock },
): Promise<ChainStore> {
  const progress = new Progress({ logger, clock, task: "Rebuilding the index", unit: "files" });
  try {
    return await ChainStore.open(folder, identity, {
      ...options,
      onRebuild: (done, total) => progress.update(done, total),
    });
  } finally {
    progress.end();
  }
}
