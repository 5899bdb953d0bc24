// The table of request protocols. Both threads, asking and answering, take all that they know of one from here.
import { BitVectorType, ListBasicType, type Type } from "@chainsafe/ssz";
import {
  type ForkName,
  isForkFrom,
  MAX_REQUEST_LIGHT_CLIENT_UPDATES,
  minBigint,
  type SignedBlock,
  type SignedEnvelope,
  type Spec,
  SYNC_COMMITTEE_SUBNET_COUNT,
  slotOfSidecar,
  ssz,
  type Value,
} from "@cresset/spec";
import { type BlobSidecar, type ColumnSidecar, columnCodec } from "../sidecar-formats.ts";
import type { Quota } from "../thread-calls.ts";
import {
  Ancestry,
  PeriodRange,
  type ProtocolName,
  type RequestOf,
  type ResponseOf,
  SlotRange,
  StatusV1,
  StatusV2,
  SteppedSlotRange,
} from "./messages.ts";

const { Bytes32, Uint64, container, list } = ssz;

/** The part of an SSZ type that the wire needs. */
export type Codec<T> = Pick<Type<T>, "minSize" | "maxSize" | "serialize" | "deserialize">;

/** Chunks whose type depends on the fork, which their context bytes name. */
export interface ForkedResponse<Response> {
  readonly from: ForkName;
  /** The first fork without such chunks. */
  readonly until?: ForkName;
  typeAt(fork: ForkName): Codec<Response>;
  slotOf(response: Response): bigint;
}

export type ResponseFormat<Response> = Codec<Response> | ForkedResponse<Response>;

export interface Protocol<Request, Response> {
  readonly id: string;
  /** The protocol is spoken only on a network that has scheduled this fork. */
  readonly needsFork?: ForkName;
  /** Absent if a request has no content. */
  readonly request?: Codec<Request>;
  readonly response: ResponseFormat<Response>;
  /** Why a well-formed request gets InvalidRequest, if it does. */
  readonly problemWith?: (request: Request) => string | undefined;
  /** Absent if the answer is exactly one chunk. */
  readonly maxChunks?: (request: Request) => number;
  /** How many chunks the strictest peers serve for the price of one block. Default: 1. */
  readonly chunksPerBlock?: number;
  readonly quota: Quota;
}

export type Protocols = { readonly [Name in ProtocolName]: Protocol<RequestOf<Name>, ResponseOf<Name>> };

/** The protocols that `p2p` answers by itself. None depends on the fork. */
export type PeerProtocol = "statusV1" | "statusV2" | "goodbye" | "ping" | `metadataV${1 | 2 | 3}`;

const SMALL_QUOTA: Quota = { burst: 16, perSecond: 2 };
/** Above the rate at which any client imports blocks of mainnet's size. */
const BULK_QUOTA: Quota = { burst: 1024, perSecond: 256 };
/** A column of 21 blobs is 45 kB, so this is about the bytes of `BULK_QUOTA` in blob sidecars. */
const COLUMN_QUOTA: Quota = { burst: 4096, perSecond: 1024 };

export function hasChunksIn({ from, until }: Pick<ForkedResponse<unknown>, "from" | "until">, fork: ForkName): boolean {
  return isForkFrom(fork, from) && (until === undefined || !isForkFrom(fork, until));
}

function protocolId(name: string, version: number): string {
  return `/eth2/beacon_chain/req/${name}/${version}/ssz_snappy`;
}

function lightClientProtocols(spec: Spec): Pick<Protocols, Extract<ProtocolName, `lightClient${string}`>> {
  const attested = <Update extends Value<"LightClientOptimisticUpdate">>(
    typeAt: (fork: ForkName) => Codec<Update>,
  ): ForkedResponse<Update> => ({ from: "altair", typeAt, slotOf: (update) => update.attestedHeader.beacon.slot });
  return {
    lightClientBootstrap: {
      id: protocolId("light_client_bootstrap", 1),
      request: Bytes32,
      response: {
        from: "altair",
        typeAt: (fork) => spec.typeOf(fork, "LightClientBootstrap"),
        slotOf: ({ header }) => header.beacon.slot,
      },
      quota: SMALL_QUOTA,
    },
    lightClientUpdates: {
      id: protocolId("light_client_updates_by_range", 1),
      request: PeriodRange,
      response: attested((fork) => spec.typeOf(fork, "LightClientUpdate")),
      maxChunks: ({ count }) => Number(minBigint(count, BigInt(MAX_REQUEST_LIGHT_CLIENT_UPDATES))),
      quota: { burst: MAX_REQUEST_LIGHT_CLIENT_UPDATES, perSecond: 16 },
    },
    lightClientFinality: {
      id: protocolId("light_client_finality_update", 1),
      response: attested((fork) => spec.typeOf(fork, "LightClientFinalityUpdate")),
      quota: SMALL_QUOTA,
    },
    lightClientOptimistic: {
      id: protocolId("light_client_optimistic_update", 1),
      response: attested((fork) => spec.typeOf(fork, "LightClientOptimisticUpdate")),
      quota: SMALL_QUOTA,
    },
  };
}

export function protocolTable(spec: Spec): Protocols {
  const { config } = spec;
  const v1 = { seqNumber: Uint64, attnets: new BitVectorType(config.ATTESTATION_SUBNET_COUNT) };
  const v2 = { ...v1, syncnets: new BitVectorType(SYNC_COMMITTEE_SUBNET_COUNT) };
  const v3 = { ...v2, custodyGroupCount: Uint64 };
  const exchange = <T>(name: string, version: number, type: Codec<T>): Protocol<T, T> => ({
    id: protocolId(name, version),
    request: type,
    response: type,
    quota: SMALL_QUOTA,
  });
  const blocks: ForkedResponse<SignedBlock> = {
    from: "phase0",
    typeAt: (fork) => spec.typeOf(fork, "SignedBeaconBlock"),
    slotOf: (block) => block.message.slot,
  };
  const envelopes: ForkedResponse<SignedEnvelope> = {
    from: "gloas",
    typeAt: (fork) => spec.typeOf(fork, "SignedExecutionPayloadEnvelope"),
    slotOf: (envelope) => envelope.message.payload.slotNumber,
  };
  const blobs: ForkedResponse<BlobSidecar> = {
    from: "deneb",
    until: "fulu",
    typeAt: (fork) => spec.typeOf(fork, "BlobSidecar"),
    slotOf: slotOfSidecar,
  };
  const columns: ForkedResponse<ColumnSidecar> = {
    from: "fulu",
    typeAt: (fork) => columnCodec(spec, fork),
    slotOf: slotOfSidecar,
  };
  const maxBlobs = Math.max(config.MAX_BLOBS_PER_BLOCK, config.MAX_BLOBS_PER_BLOCK_ELECTRA, 1);
  const columnCount = spec.preset.NUMBER_OF_COLUMNS;
  const problemWithColumns = (indices: readonly bigint[]): string | undefined =>
    indices.some((index) => index >= columnCount) ? `there are ${columnCount} columns` : undefined;
  // Deneb lowered the limit. Larger requests are still read, and get a partial answer.
  const maxBlocks = config.MAX_REQUEST_BLOCKS_DENEB;
  const problemWithRange = ({ count }: { count: bigint }): string | undefined =>
    count === 0n || count > config.MAX_REQUEST_BLOCKS ? `ask for 1 to ${config.MAX_REQUEST_BLOCKS} slots` : undefined;

  return {
    statusV1: exchange("status", 1, StatusV1),
    statusV2: exchange("status", 2, StatusV2),
    goodbye: exchange("goodbye", 1, Uint64),
    ping: exchange("ping", 1, Uint64),
    metadataV1: { id: protocolId("metadata", 1), response: container("MetaData", v1), quota: SMALL_QUOTA },
    metadataV2: { id: protocolId("metadata", 2), response: container("MetaData", v2), quota: SMALL_QUOTA },
    metadataV3: { id: protocolId("metadata", 3), response: container("MetaData", v3), quota: SMALL_QUOTA },
    blocksByRange: {
      id: protocolId("beacon_blocks_by_range", 2),
      request: SteppedSlotRange,
      response: blocks,
      problemWith: problemWithRange,
      maxChunks: ({ count, step }) => Number(minBigint(count, BigInt(step === 1n ? maxBlocks : 1))),
      quota: BULK_QUOTA,
    },
    blocksByRoot: {
      id: protocolId("beacon_blocks_by_root", 2),
      request: list(Bytes32, config.MAX_REQUEST_BLOCKS),
      response: blocks,
      maxChunks: (roots) => Math.min(roots.length, maxBlocks),
      quota: BULK_QUOTA,
    },
    blocksByHead: {
      id: protocolId("beacon_blocks_by_head", 1),
      needsFork: "fulu",
      request: Ancestry,
      response: blocks,
      maxChunks: ({ count }) => Number(minBigint(count, BigInt(maxBlocks))),
      quota: BULK_QUOTA,
    },
    envelopesByRange: {
      id: protocolId("execution_payload_envelopes_by_range", 1),
      request: SlotRange,
      response: envelopes,
      problemWith: problemWithRange,
      maxChunks: ({ count }) => Number(minBigint(count, BigInt(config.MAX_REQUEST_PAYLOADS))),
      quota: BULK_QUOTA,
    },
    envelopesByRoot: {
      id: protocolId("execution_payload_envelopes_by_root", 1),
      request: list(Bytes32, config.MAX_REQUEST_PAYLOADS),
      response: envelopes,
      maxChunks: (roots) => roots.length,
      quota: BULK_QUOTA,
    },
    blobsByRange: {
      id: protocolId("blob_sidecars_by_range", 1),
      request: SlotRange,
      response: blobs,
      problemWith: problemWithRange,
      maxChunks: ({ count }) => Number(minBigint(count, BigInt(maxBlocks))) * maxBlobs,
      chunksPerBlock: maxBlobs,
      quota: BULK_QUOTA,
    },
    blobsByRoot: {
      id: protocolId("blob_sidecars_by_root", 1),
      request: list(spec.types.deneb.BlobIdentifier, maxBlocks * maxBlobs),
      response: blobs,
      maxChunks: (wanted) => wanted.length,
      chunksPerBlock: maxBlobs,
      quota: BULK_QUOTA,
    },
    columnsByRange: {
      id: protocolId("data_column_sidecars_by_range", 1),
      request: container("ColumnRange", { ...SlotRange.fields, columns: new ListBasicType(Uint64, columnCount) }),
      response: columns,
      problemWith: (request) => problemWithRange(request) ?? problemWithColumns(request.columns),
      maxChunks: (request) => Number(minBigint(request.count, BigInt(maxBlocks))) * request.columns.length,
      chunksPerBlock: columnCount / 2,
      quota: COLUMN_QUOTA,
    },
    columnsByRoot: {
      id: protocolId("data_column_sidecars_by_root", 1),
      request: list(spec.types.fulu.DataColumnsByRootIdentifier, maxBlocks),
      response: columns,
      problemWith: (wanted) => problemWithColumns(wanted.flatMap((each) => each.columns)),
      maxChunks: (wanted) => wanted.reduce((total, each) => total + each.columns.length, 0),
      chunksPerBlock: columnCount / 2,
      quota: COLUMN_QUOTA,
    },
    ...lightClientProtocols(spec),
  };
}
