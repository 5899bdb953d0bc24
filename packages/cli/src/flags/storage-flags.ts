import type { NodeOptions } from "@cresset/node";
import { toggle, type ValuesOf } from "./flag.ts";

/** A data folder remembers each of these until it is told otherwise. */
export const RETENTION_FLAGS = {
  archive: toggle("Keep all blocks, and serve the state of any slot. Remembered until --archive=false"),
  genesisBackfill: toggle("Backfill blocks to genesis and keep them all. Kept until --genesis-backfill=false"),
  prunePayloads: toggle(
    "Leave finalized transactions to the execution client (default). =false keeps them, and is remembered",
  ),
  pruneBlobs: toggle("Drop columns and blobs after 18 days (default). =false keeps them all, and is remembered"),
} as const;

export function retentionOf(values: ValuesOf<typeof RETENTION_FLAGS>): NodeOptions["retention"] {
  const keeps = (prunes: boolean | undefined): boolean | undefined => (prunes === undefined ? undefined : !prunes);
  return {
    archive: values.archive,
    allBlocks: values.genesisBackfill,
    payloads: keeps(values.prunePayloads),
    sidecars: keeps(values.pruneBlobs),
  };
}
