import { ApiError, type BeaconHandlers } from "@cresset/api";
import { type Chain, isWithinRetention } from "@cresset/chain";
import { bytesEqual } from "@cresset/crypto";
import { blobCommitmentsOf, traitsOf, versionedHashOf } from "@cresset/spec";
import type { SlotAndRoot } from "@cresset/storage";
import { findBlock, readOutline, standingOf } from "../lookup.ts";

/** Recovering blobs from columns other than the first half takes about half a second of a KZG thread for each. */
const MAX_BLOB_READS = 8;

function lacking(chain: Chain, { root, slot }: SlotAndRoot): ApiError {
  const subject = `The blobs of block ${root}`;
  if (!isWithinRetention(chain.clock, slot)) return new ApiError(404, `${subject} are past retention`);
  const { spec, custody } = chain;
  if (!spec.traitsAt(slot).hasColumns || 2 * custody.columns.length >= spec.preset.NUMBER_OF_COLUMNS) {
    return new ApiError(404, `${subject} have not reached this node`);
  }
  const advice = "run it with --semi-supernode or --supernode";
  return new ApiError(
    404,
    `${subject} need half of the columns, and this node keeps ${custody.columns.length}: ${advice}`,
  );
}

function distinct(indices: readonly number[] | undefined): number[] | undefined {
  return indices && [...new Set(indices)].sort((left, right) => left - right);
}

export function blobHandlers(chain: Chain) {
  const { spec, sidecars, losses } = chain;
  let blobReads = 0;
  const commitmentsOf = async (id: SlotAndRoot): Promise<readonly Uint8Array[]> =>
    blobCommitmentsOf((await readOutline(chain, id)).message.body);

  return {
    async getBlobs({ blockId, versionedHashes }) {
      const id = await findBlock(chain, blockId);
      const rows = (await commitmentsOf(id)).flatMap((commitment, row) => {
        const hash = versionedHashOf(commitment);
        return (versionedHashes?.some((wanted) => bytesEqual(wanted, hash)) ?? true) ? [row] : [];
      });
      if (blobReads >= MAX_BLOB_READS) {
        throw new ApiError(503, `The blobs of ${MAX_BLOB_READS} blocks are being read already: try again later`);
      }
      blobReads++;
      const data = await losses.patiently(() => sidecars.blobs(id, rows)).finally(() => blobReads--);
      if (data === undefined) throw lacking(chain, id);
      return { ...(await standingOf(chain, id)), data };
    },

    async getBlobSidecars({ blockId, indices }) {
      const id = await findBlock(chain, blockId);
      const version = spec.forkAtSlot(id.slot);
      if (traitsOf(version).hasColumns) {
        throw new ApiError(
          400,
          `Slot ${id.slot} is in ${version}, which has no blob sidecars: use /eth/v1/beacon/blobs`,
        );
      }
      const wanted = [...(await commitmentsOf(id)).keys()].filter((index) => indices?.includes(index) ?? true);
      const data = (await losses.patiently(() => sidecars.of(id, wanted))).filter((sidecar) => "blob" in sidecar);
      if (data.length < wanted.length) throw lacking(chain, id);
      return { ...(await standingOf(chain, id)), version, data };
    },

    async getDebugDataColumnSidecars({ blockId, indices }) {
      const id = await findBlock(chain, blockId);
      const version = spec.forkAtSlot(id.slot);
      if (!traitsOf(version).hasColumns)
        throw new ApiError(400, `Slot ${id.slot} is in ${version}, which has no columns`);
      const data = (await losses.patiently(() => sidecars.of(id, distinct(indices)))).filter(
        (sidecar) => "column" in sidecar,
      );
      return { ...(await standingOf(chain, id)), version, data };
    },
  } satisfies Partial<BeaconHandlers>;
}
