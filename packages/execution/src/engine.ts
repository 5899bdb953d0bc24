import type { Cancel, ForkFrom, Value } from "@cresset/spec";

export type ExecutionFork = ForkFrom<"bellatrix">;
export type Payload = Value<"ExecutionPayload">;
export type Requests = Value<"ExecutionRequests">;

/** A payload, with whatever else its fork's execution header commits to. */
export type NewPayloadRequest = Value<"NewPayloadRequest">;

export interface PayloadStatus {
  readonly status: "VALID" | "INVALID" | "SYNCING" | "ACCEPTED";
  /** With INVALID: the newest valid ancestor, all zero if that is the last proof-of-work block, absent if unknown. */
  readonly latestValidHash?: Uint8Array;
  /** The engine's own words, shortened to one line. */
  readonly validationError?: string;
}

/** Execution block hashes. The last two are all zero until there is such a block. */
export interface ForkchoiceState {
  readonly headBlockHash: Uint8Array;
  readonly safeBlockHash: Uint8Array;
  readonly finalizedBlockHash: Uint8Array;
}

/** What a new payload is to hold. A fork needs the fields that it has, and later ones are not sent. */
export interface PayloadAttributes {
  readonly timestamp: bigint;
  readonly prevRandao: Uint8Array;
  readonly suggestedFeeRecipient: Uint8Array;
  /** From Capella on. */
  readonly withdrawals?: readonly Value<"Withdrawal">[];
  /** From Deneb on. */
  readonly parentBeaconBlockRoot?: Uint8Array;
  /** From Gloas on, as is the next. */
  readonly slotNumber?: bigint;
  readonly targetGasLimit?: bigint;
}

export type PayloadId = `0x${string}`;

export interface ForkchoiceResult extends PayloadStatus {
  /** Set if attributes were given and the engine has begun to build. */
  readonly payloadId?: PayloadId;
}

export interface BlobsBundle {
  readonly commitments: Uint8Array[];
  /** One for each blob, and from Fulu on one for each cell. */
  readonly proofs: Uint8Array[];
  readonly blobs: Uint8Array[];
}

export interface BuiltPayload {
  readonly payload: Payload;
  /** What the fee recipient gets, in Wei. */
  readonly value: bigint;
  /** Empty before Deneb. */
  readonly blobsBundle: BlobsBundle;
  /** From Electra on. */
  readonly executionRequests?: Requests;
}

/** A blob from the engine's pool. Nothing in it has been verified. */
export interface PooledBlob {
  readonly blob: Uint8Array;
  /** One for the blob, and from Fulu on one for each cell. */
  readonly proofs: Uint8Array[];
}

export interface PooledCell {
  readonly cell: Uint8Array;
  readonly proof: Uint8Array;
}

/** What an engine keeps of an old payload. Nothing in it has been verified. */
export interface PayloadBody {
  readonly transactions: Uint8Array[];
  /** Empty before Capella. */
  readonly withdrawals: Value<"Withdrawal">[];
}

/** Who a client is, as `engine_getClientVersionV1` has it. */
export interface ClientVersion {
  /** Two letters. */
  readonly code: string;
  readonly name: string;
  readonly version: string;
  /** Four bytes. */
  readonly commit: Uint8Array;
}

/** `unknown` lasts until the first call has ended. */
export type EngineStatus = "unknown" | "online" | "offline";

export type EngineFailure = "unreachable" | "timeout" | "unauthorized" | "wrong_chain" | "refused" | "malformed";

/** The engine gave no usable answer. This says nothing of a payload's validity. The message is safe to log. */
export class EngineError extends Error {
  constructor(
    readonly failure: EngineFailure,
    message: string,
    /** The JSON-RPC error code, if the engine refused with one. */
    readonly code?: number,
  ) {
    super(message);
  }
}

/**
 * An execution client. Every call either answers or throws an `EngineError`, in bounded time. An engine leaves out
 * the optional parts that it has no use for.
 */
export interface ExecutionEngine {
  readonly status: EngineStatus;
  /** What is amiss, in a few words for the operator, such as `down` or `syncing`. */
  readonly trouble?: string;
  /** Of the clients that have said. */
  readonly versions?: readonly ClientVersion[];
  /** `fork` is that of the payload's slot. */
  newPayload(fork: ExecutionFork, request: NewPayloadRequest): Promise<PayloadStatus>;
  /** `fork` is that of the slot to build for if there are attributes, and else that of the head. */
  forkchoiceUpdated(
    fork: ExecutionFork,
    state: ForkchoiceState,
    attributes?: PayloadAttributes,
  ): Promise<ForkchoiceResult>;
  getPayload(fork: ExecutionFork, id: PayloadId): Promise<BuiltPayload>;
  /** A proof-of-work block, for the merge. Nothing if the engine lacks it or its total difficulty. */
  powBlock(hash: Uint8Array | "latest"): Promise<Value<"PowBlock"> | undefined>;
  /** One entry for each hash, absent where the pool lacks the blob. `fork` is that of the block's slot. */
  getBlobs?(fork: ForkFrom<"deneb">, versionedHashes: readonly Uint8Array[]): Promise<(PooledBlob | undefined)[]>;
  /**
   * For each hash, one entry for each of `columns`, which ascend. A pool that only samples blobs has just the cells of
   * our custody. Nothing if the engine lacks the method.
   */
  getCells?(
    versionedHashes: readonly Uint8Array[],
    columns: readonly number[],
  ): Promise<(PooledCell | undefined)[][] | undefined>;
  /** One entry for each block hash, absent where it cannot be had. An engine that stores nothing leaves this out. */
  payloadBodies?(hashes: readonly Uint8Array[]): Promise<(PayloadBody | undefined)[]>;
  /** From Gloas on, each update of the head tells the engine of these, so that its pool samples the same. */
  setCustodyColumns?(columns: readonly number[]): void;
  /** A client has come back or been replaced, and may lack payloads. `hadObjected`: it had found one invalid. */
  onRestart?(listener: (restart: { readonly hadObjected: boolean }) => void): Cancel;
}
