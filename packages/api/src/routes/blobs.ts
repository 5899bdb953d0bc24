import { type ForkName, isForkFrom, type Spec, ssz, type Value } from "@cresset/spec";
import { get } from "../route.ts";
import * as json from "../wire/json.ts";
import { standing, versionedStanding } from "../wire/metadata.ts";
import { list, required } from "../wire/parameters.ts";
import { bulk, sszResponse } from "../wire/responses.ts";
import { type SszCodec, sszCodec } from "../wire/ssz-codec.ts";
import { chainId } from "./ids.ts";

export function blobRoutes(spec: Spec) {
  const { MAX_BLOB_COMMITMENTS_PER_BLOCK: maxBlobs, NUMBER_OF_COLUMNS: maxColumns } = spec.preset;
  const blockId = required(chainId);
  const indices = list(json.ordinal, maxColumns);
  const blobs = sszCodec(ssz.list(spec.types.deneb.Blob, maxBlobs));
  const blobSidecars = sszCodec(ssz.list(spec.types.deneb.BlobSidecar, maxBlobs));
  const columnsAt = (fork: ForkName): SszCodec<Value<"DataColumnSidecar">[]> =>
    isForkFrom(fork, "gloas")
      ? sszCodec(ssz.list(spec.types[fork].DataColumnSidecar, maxColumns))
      : sszCodec(ssz.list(spec.types.fulu.DataColumnSidecar, maxColumns));

  return {
    getBlobs: get(
      "/eth/v1/beacon/blobs/{block_id}",
      { blockId, versionedHashes: list(ssz.Bytes32, maxColumns) },
      bulk(sszResponse(standing, () => blobs)),
    ),
    /** Before Fulu. The contract dropped it after version 4. */
    getBlobSidecars: get(
      "/eth/v1/beacon/blob_sidecars/{block_id}",
      { blockId, indices },
      bulk(sszResponse(versionedStanding, () => blobSidecars)),
    ),
    getDebugDataColumnSidecars: get(
      "/eth/v1/debug/beacon/data_column_sidecars/{block_id}",
      { blockId, indices },
      bulk(sszResponse(versionedStanding, ({ version }) => columnsAt(version))),
    ),
  };
}
