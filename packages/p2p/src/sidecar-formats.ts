// What gossip and requests both need to know of sidecars.
import { type ForkName, type Spec, traitsOf, type Value } from "@cresset/spec";
import type { Codec } from "./reqresp/protocols.ts";

export type BlobSidecar = Value<"BlobSidecar">;
export type ColumnSidecar = Value<"DataColumnSidecar">;

const POINT_BYTES = 48;

/** The type alone would allow megabytes, so its size is bounded by the most blobs that the schedule ever allows. */
export function columnCodec(spec: Spec, fork: ForkName): Codec<ColumnSidecar> {
  const { BLOB_SCHEDULE, MAX_BLOBS_PER_BLOCK_ELECTRA } = spec.config;
  const blobs = Math.max(MAX_BLOBS_PER_BLOCK_ELECTRA, ...BLOB_SCHEDULE.map(({ value }) => value));
  // Each cell has a proof, and until Gloas a commitment.
  const rowBytes = spec.types.fulu.Cell.maxSize + (traitsOf(fork).hasSeparatePayload ? 1 : 2) * POINT_BYTES;
  const type = spec.typeOf(fork, "DataColumnSidecar");
  return {
    minSize: type.minSize,
    maxSize: type.minSize + blobs * rowBytes,
    serialize: (sidecar) => type.serialize(sidecar),
    deserialize: (bytes) => type.deserialize(bytes),
  };
}
