import type { BitVectorType, ValueOf } from "@chainsafe/ssz";
import { type SignedBlock, type SignedEnvelope, ssz, type Value } from "@cresset/spec";
import type { BlobSidecar, ColumnSidecar } from "../sidecar-formats.ts";

const { Bytes4, Bytes32, Uint64, container } = ssz;

export const StatusV1 = container("Status", {
  forkDigest: Bytes4,
  finalizedRoot: Bytes32,
  finalizedEpoch: Uint64,
  headRoot: Bytes32,
  headSlot: Uint64,
});
export const StatusV2 = container("Status", { ...StatusV1.fields, earliestAvailableSlot: Uint64 });
export const SlotRange = container("SlotRange", { startSlot: Uint64, count: Uint64 });
export const SteppedSlotRange = container("SteppedSlotRange", { ...SlotRange.fields, step: Uint64 });
export const PeriodRange = container("PeriodRange", { startPeriod: Uint64, count: Uint64 });
export const Ancestry = container("Ancestry", { beaconRoot: Bytes32, count: Uint64 });

export type StatusV1 = ValueOf<typeof StatusV1>;
export type StatusV2 = ValueOf<typeof StatusV2>;

export interface Metadata {
  readonly seqNumber: bigint;
  readonly attnets: ValueOf<BitVectorType>;
  readonly syncnets: ValueOf<BitVectorType>;
  readonly custodyGroupCount: bigint;
}

/** Each protocol's request, and what one chunk of its answer holds. */
interface Messages {
  statusV1: [StatusV1, StatusV1];
  statusV2: [StatusV2, StatusV2];
  goodbye: [bigint, bigint];
  ping: [bigint, bigint];
  metadataV1: [undefined, Pick<Metadata, "seqNumber" | "attnets">];
  metadataV2: [undefined, Omit<Metadata, "custodyGroupCount">];
  metadataV3: [undefined, Metadata];
  blocksByRange: [ValueOf<typeof SteppedSlotRange>, SignedBlock];
  blocksByRoot: [Uint8Array[], SignedBlock];
  blocksByHead: [ValueOf<typeof Ancestry>, SignedBlock];
  envelopesByRange: [ValueOf<typeof SlotRange>, SignedEnvelope];
  envelopesByRoot: [Uint8Array[], SignedEnvelope];
  blobsByRange: [ValueOf<typeof SlotRange>, BlobSidecar];
  blobsByRoot: [Value<"BlobIdentifier">[], BlobSidecar];
  columnsByRange: [ValueOf<typeof SlotRange> & { columns: bigint[] }, ColumnSidecar];
  columnsByRoot: [Value<"DataColumnsByRootIdentifier">[], ColumnSidecar];
  lightClientBootstrap: [Uint8Array, Value<"LightClientBootstrap">];
  lightClientUpdates: [ValueOf<typeof PeriodRange>, Value<"LightClientUpdate">];
  lightClientFinality: [undefined, Value<"LightClientFinalityUpdate">];
  lightClientOptimistic: [undefined, Value<"LightClientOptimisticUpdate">];
}

export type ProtocolName = keyof Messages;
export type RequestOf<Name extends ProtocolName> = Messages[Name][0];
export type ResponseOf<Name extends ProtocolName> = Messages[Name][1];
